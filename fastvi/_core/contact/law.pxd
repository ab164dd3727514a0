# Coulomb's law at one contact. In 2-D the second tangential entry is zero, so the same code serves.

from libc.math cimport sqrt

from fastvi._core.base cimport Index
from fastvi._core.sets.curved cimport INWARD

# A reaction or a velocity in a contact's frame: its normal entry, and its two tangential ones.
cdef struct Local:
    double n, a, b

# A 3 by 3 matrix on such vectors, by rows.
cdef struct Square:
    Local n, a, b


cdef inline Local local_at(const double* vector, Index contact, Index dimension) noexcept nogil:
    vector += contact * dimension
    return Local(vector[0], vector[1], vector[2] if dimension == 3 else 0.0)


cdef inline void put(Local value, double* vector, Index contact, Index dimension) noexcept nogil:
    vector += contact * dimension
    vector[0], vector[1] = value.n, value.a
    if dimension == 3:
        vector[2] = value.b


cdef inline Local plus(Local x, double scale, Local y) noexcept nogil:
    return Local(x.n + scale * y.n, x.a + scale * y.a, x.b + scale * y.b)


cdef inline Local scaled(double scale, Local x) noexcept nogil:
    return Local(scale * x.n, scale * x.a, scale * x.b)


cdef inline double inner(Local x, Local y) noexcept nogil:
    return x.n * y.n + x.a * y.a + x.b * y.b


cdef inline double tangential(Local x) noexcept nogil:
    return sqrt(x.a * x.a + x.b * x.b)


cdef inline Local modified(Local u, double mu) noexcept nogil:
    """De Saxcé's velocity, which lies in the dual of the friction cone."""
    return Local(u.n + mu * tangential(u), u.a, u.b)


cdef inline Local onto_friction_cone(Local z, double mu, double weight) noexcept nogil:
    """The nearest point of the cone, where the square of a tangential move counts `weight` times."""
    cdef double radius = tangential(z)
    if z.n >= 0 and radius <= mu * z.n:
        return z
    cdef double height = (z.n + weight * mu * radius) / (1 + weight * mu * mu)
    if height <= 0:
        return Local(0, 0, 0)
    cdef double share = INWARD * mu * height / radius
    return Local(height, share * z.a, share * z.b)


cdef inline Local onto_friction_disc(Local z, double mu) noexcept nogil:
    """Alart and Curnier's map: the normal entry loses any pull, and then limits the tangential ones."""
    if z.n <= 0:
        return Local(0, 0, 0)
    cdef double limit = INWARD * mu * z.n, square = z.a * z.a + z.b * z.b
    if square <= limit * limit:
        return z
    cdef double share = limit / sqrt(square)
    return Local(z.n, share * z.a, share * z.b)


cdef inline Local natural_residual(Local r, Local g, double mu) noexcept nogil:
    """r - P[r - g]. Inside the cone that is g itself, which a large r then cannot hide."""
    cdef Local z = plus(r, -1, g)
    if z.n >= 0 and z.a * z.a + z.b * z.b <= (mu * z.n) * (mu * z.n):
        return g
    return plus(r, -1, onto_friction_cone(z, mu, 1))


cdef inline Local velocity_residual(Local r, Local u, double mu, bint relaxed) noexcept nogil:
    """The residual of a reaction that has been scaled to a velocity.

    For Coulomb's law it is Alart and Curnier's, since the natural one sees only 1 / mu of a sinking contact.
    """
    if relaxed:
        return natural_residual(r, u, mu)
    return plus(r, -1, onto_friction_disc(plus(r, -1, u), mu))
