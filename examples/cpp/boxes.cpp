// Boxes fall, slide and come to rest in a plane, while their contacts come and go.
//
// Each time step solves M v = H r + f, with Coulomb's law between the impulses r and the velocities
// u = H'v + w at the contacts. A contact's w is its gap over the step, so it pushes only if the gap would
// close. One solver takes every step's problem, whatever its size. ../boxes.py is the same in Python.
#include <fastvi_host.h>

#include <array>
#include <cmath>
#include <complex>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <vector>

using Point = std::complex<double>;  // Multiplying by a complex number of length 1 turns a point.
using Identity = std::array<int, 3>; // a box, its corner, and what that touches

constexpr double STEP = 2e-3, GRAVITY = 9.81, FRICTION = 0.5;
constexpr double MARGIN = 0.02; // A corner that is farther from a surface cannot reach it in one step.
constexpr double BEVEL = 1e-3;  // Faces end this far short of the corners, so that edges do not catch.
constexpr int STEPS = 1000, BOXES = 4, DOFS = 3 * BOXES, FLOOR = -1;
constexpr int USUAL_CONTACTS = 16; // More would be allowed, but would allocate.

struct Box {
    Point half_size, centre;
    double angle;
};

struct Contact {
    Identity identity;
    Point point, normal;
    double gap;
};

// One box slides, one tumbles, and one is thrown on to a fourth and slides off it.
Box boxes[BOXES] = {{{0.3, 0.15}, {0, 0.15}, 0},
                    {{0.3, 0.2}, {1.8, 1.3}, 0.6},
                    {{0.7, 0.2}, {3.6, 0.3}, 0},
                    {{0.2, 0.12}, {2.7, 0.8}, -0.2}};
double v[DOFS] = {3, 0, 0, 0, 0, 0, 0, 0, 0, 4.2, 0, 0}; // along x, along y and about the centre

// The contact of a point with the nearest face of a box, or with the floor.
Contact nearest_face(Identity identity, Point point) {
    if (identity[2] == FLOOR) return {identity, point, {0, 1}, point.imag()};
    const Box &box = boxes[identity[2]];
    const Point turn = std::polar(1.0, box.angle), local = (point - box.centre) / turn;
    const Point gaps = Point(std::abs(local.real()), std::abs(local.imag())) - box.half_size;
    if (gaps.real() > -BEVEL && gaps.imag() > -BEVEL) return {identity, point, {}, HUGE_VAL};
    if (gaps.real() > gaps.imag())
        return {identity, point, turn * std::copysign(1, local.real()), gaps.real()};
    return {identity, point, turn * Point(0, std::copysign(1, local.imag())), gaps.imag()};
}

std::vector<Contact> find_contacts() {
    std::vector<Contact> contacts;
    for (int k = 0; k < BOXES; k++) {
        const Point half = boxes[k].half_size, corners[] = {-half, std::conj(half), half, -std::conj(half)};
        for (int corner = 0; corner < 4; corner++)
            for (int other = FLOOR; other < BOXES; other++) {
                const Point point = boxes[k].centre + corners[corner] * std::polar(1.0, boxes[k].angle);
                const Contact contact = nearest_face({k, corner, other}, point);
                if (other != k && contact.gap <= MARGIN) contacts.push_back(contact);
            }
    }
    return contacts;
}

// Fills a column of the row-major H with what a unit impulse at a point does to a box.
void push(std::vector<double> &H, size_t column, int box, Point point, Point impulse) {
    if (box == FLOOR) return;
    const double torque = (std::conj(point - boxes[box].centre) * impulse).imag();
    const double effects[] = {impulse.real(), impulse.imag(), torque};
    for (int k = 0; k < 3; k++) H[(3 * box + k) * (H.size() / DOFS) + column] = effects[k];
}

void check(int code, const fastvi_solver *solver) {
    if (code == FASTVI_OK) return;
    std::fprintf(stderr, "%s. %s\n", fastvi_message(code), fastvi_detail(solver));
    std::exit(1);
}

// Replaces the velocities v, and the last step's impulses, by those of this step.
void solve_step(fastvi_solver *solver, const std::vector<Contact> &contacts,
                std::map<Identity, std::array<double, 2>> &impulses) {
    double M[DOFS][DOFS] = {}, f[DOFS];
    for (int k = 0; k < DOFS; k++) {
        const Point half = boxes[k / 3].half_size;
        M[k][k] = 4 * half.real() * half.imag() * (k % 3 == 2 ? std::norm(half) / 3 : 1);
        f[k] = M[k][k] * (v[k] - (k % 3 == 1 ? STEP * GRAVITY : 0));
    }
    const size_t count = contacts.size();
    std::vector<double> H(DOFS * 2 * count), w(2 * count), r(2 * count), mu(count, FRICTION);
    for (size_t k = 0; k < count; k++) {
        const auto &[identity, point, normal, gap] = contacts[k];
        const Point directions[] = {normal, normal * Point(0, -1)};
        for (int j = 0; j < 2; j++) {
            push(H, 2 * k + j, identity[0], point, directions[j]);
            push(H, 2 * k + j, identity[2], point, -directions[j]);
            r[2 * k + j] = impulses[identity][j]; // the guess, which is zero for a new contact
        }
        w[2 * k] = gap / STEP;
    }

    fastvi_contact problem;
    FASTVI_INIT(&problem);
    problem.contacts = count, problem.dimension = 2, problem.dofs = DOFS;
    problem.M.values = M[0], problem.H.values = H.data();
    problem.f = f, problem.w = w.data(), problem.mu = mu.data();
    check(fastvi_load_contact(solver, &problem), solver);
    check(count ? fastvi_solve_from(solver, r.data(), nullptr, nullptr) : fastvi_solve(solver), solver);
    check(fastvi_result(solver, r.data(), nullptr, nullptr, nullptr), solver);
    check(fastvi_velocities(solver, nullptr, v, nullptr), solver);

    impulses.clear();
    for (size_t k = 0; k < count; k++) impulses[contacts[k].identity] = {r[2 * k], r[2 * k + 1]};
}

int main() {
    fastvi_capacity capacity;
    FASTVI_INIT(&capacity);
    capacity.n = 2 * USUAL_CONTACTS, capacity.m = DOFS, capacity.entries = DOFS * (DOFS + capacity.n);
    fastvi_solver *solver;
    char why[300];
    if (!fastvi_start(why, sizeof why) || fastvi_reserve(&capacity, nullptr, &solver, why, sizeof why)) {
        std::fprintf(stderr, "%s\n", why);
        return 1;
    }

    std::puts("time contacts  x, y and angle of each box");
    std::map<Identity, std::array<double, 2>> impulses;
    for (int step = 0; step <= STEPS; step++) {
        const std::vector<Contact> contacts = find_contacts();
        if (step % 50 == 0) {
            std::printf("%4.1f %8zu", step * STEP, contacts.size());
            for (const Box &box : boxes)
                std::printf(" %7.4f %7.4f %7.4f", box.centre.real(), box.centre.imag(), box.angle);
            std::puts("");
        }
        solve_step(solver, contacts, impulses);
        for (int k = 0; k < BOXES; k++) {
            boxes[k].centre += STEP * Point(v[3 * k], v[3 * k + 1]);
            boxes[k].angle += STEP * v[3 * k + 2];
        }
    }
    fastvi_destroy(solver);
}
