"""A batch's loop for derivatives: one linear product at the solution of each scenario, without the GIL."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

import numpy as np

from fastvi._core.base cimport Index, first
from fastvi._core.engine.scenarios cimport Scenarios
from fastvi._core.engine.session cimport Session
from fastvi._core.linalg.face cimport Face
from fastvi._core.linalg.response cimport UNSOLVED, Response
from fastvi._core.vectors cimport axpy, copy, fill


@cython.final
cdef class Products:
    """`points` has a row of w = (x, -y, z) for each scenario. A single scenario may serve many products.

    Threads may work on different ranges, each with a session of its own and a face of that session's model.
    """

    cdef Scenarios scenarios
    cdef const double[:, ::1] points

    def __init__(self, Scenarios scenarios, points):
        self.scenarios, self.points = scenarios, np.ascontiguousarray(points)

    cdef void load(self, Session session, Face face, Index k, double* offset) noexcept nogil:
        """Take in scenario k, and write its q and right sides into `offset`."""
        if self.points.shape[0] > 1:
            self.scenarios.load(session, k)
            face.follow_data(&session.q[0])
        copy(&session.q[0], offset, face.n)
        copy(first(session.rhs), offset + face.n, face.size - face.n)

    def survey(self, Session session, Face face):
        """Return for each scenario's variables g, the weights, and the sizes of their equations."""
        face.require(self.points.shape[1])
        cdef Index i, k, n = face.n
        found = np.empty((3, self.points.shape[0], face.size))
        cdef double[:, :, ::1] out = found
        cdef double[::1] offset = np.empty(face.size)
        cdef unsigned char[::1] nonzero = np.empty(face.size, np.uint8)
        with nogil:
            for k in range(self.points.shape[0]):
                self.load(session, face, k, &offset[0])
                face.multiply(False, &self.points[k, 0], &out[0, k, 0])
                axpy(1.0, &offset[0], &out[0, k, 0], n)
                copy(face.kkt.weights, &out[1, k, 0], n)
                for i in range(face.size):
                    nonzero[i] = self.points[k, i] != 0
                face.find_units(&self.points[k, 0], &offset[0], &nonzero[0], &out[2, k, 0])
        return found[:, :, :n]

    def apply(
        self, Session session, Response response, const double[:, ::1] given, double[:, ::1] out,
        int64_t[::1] doubts, Index start, Index stop,
    ):
        """Write this range of the products, and of the doubts about them. The model's set must be a box.

        They are the transposed products if the rows of `given` are the shorter ones.
        """
        cdef Face face = response.face
        cdef Index k, own, n = face.n, size = face.size, count = self.points.shape[0]
        cdef bint solved, transpose = given.shape[1] < out.shape[1]
        for length in (self.points.shape[1], min(given.shape[1], out.shape[1])):
            face.require(length)
        face.require(max(given.shape[1], out.shape[1]) - 2 * session.lower.shape[0])
        if stop > min(given.shape[0], out.shape[0], doubts.shape[0]) or 1 != count < stop:
            raise ValueError("the range goes beyond the scenarios")
        cdef double[::1] offset = np.empty(size), lower = np.zeros(size), upper = np.full(size, np.inf)
        fill(&lower[0] + n, -INFINITY, session.m_eq)
        with nogil:
            for k in range(start, stop):
                if session.control.poll():
                    break
                if k == start or count > 1:
                    own = k if count > 1 else 0
                    self.load(session, face, own, &offset[0])
                    copy(&session.lower[0], &lower[0], n)
                    copy(&session.upper[0], &upper[0], n)
                    response.place(&self.points[own, 0], &offset[0], &lower[0], &upper[0], NULL)
                solved = response.apply(transpose, &given[k, 0], &out[k, 0])
                doubts[k] = response.doubts | UNSOLVED * (not solved)
        session.control.reraise()
