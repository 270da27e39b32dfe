/* What the kernels share. A kernel takes flat arrays and plain numbers, keeps no state, and touches no Python object.
 * A point of the plane is two doubles in a row. It returns NULL, or the text of an error. */
#ifndef CCG_MONITOR_KERNELS_H
#define CCG_MONITOR_KERNELS_H

#include <complex.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef ptrdiff_t Index;
typedef struct {
    void *data;
    Index count; /* of its numbers; a point is two */
} Array;
typedef const char *Kernel(const Array *arrays, const double *numbers);

typedef double complex Point;
#ifndef CMPLX /* glibc gives it to GCC alone */
#define CMPLX(x, y) __builtin_complex((double)(x), (double)(y))
#endif

Kernel aim, align, boxes, brake, cluster, columns, deviations, distinct, envelope, gauge, ground, interpolate, lines, manoeuvres, means,
    merge, nearest, outline, patches, probes, project, rates, simulate, smooth, strengthen, sweep, trace, travel, tube, ways, weaken, wedges;

/* Points whose places and heights lie so many doubles apart, and which of them are the last in their cell of a grid. */
typedef struct {
    const double *xy, *z;
    Index xy_step, z_step;
} Spread;
const char *last_in_cells(Spread points, Index count, const double *sizes, uint8_t *is_last);

enum { LEFT = 1, RIGHT = 2, ABOVE = 4, BELOW = 8, PIERCED = 16, SILENT = 32 }; /* what `trace` finds */

extern const char BAD_LENGTH[], BAD_NUMBER[], NO_MEMORY[];

#define PI 3.14159265358979323846
#define FAR 1e9 /* a coordinate beyond this is taken for no place at all, as NaN is */

/* A loop that is compiled twice, and runs eight floats wide on a processor that can. Its results are the same. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline int64_t whole(double a) { return (int64_t)a - (a < (double)(int64_t)a); } /* floor without a call, below 2^63 */
static inline int is_place(double x, double y, double z) { return (fabs(x) < FAR) & (fabs(y) < FAR) & (fabs(z) < FAR); }
static inline int is_size(double size) { return size >= 1e-6 && size < FAR; }
static inline void *zeros(Index count, size_t size) { return calloc((size_t)count + 1, size); }
static inline void *scratch(Index count, size_t size) { return malloc(((size_t)count + 1) * size); }
static inline double dot(Point a, Point b) { return creal(a) * creal(b) + cimag(a) * cimag(b); }
static inline double cross(Point a, Point b) { return creal(a) * cimag(b) - cimag(a) * creal(b); }
static inline double length(Point a) { return sqrt(dot(a, a)); }
static inline Point times(Point a, Point b) { return CMPLX(dot(conj(a), b), cross(conj(a), b)); } /* without C's care for infinity */
static inline Point left_of(Point a) { return CMPLX(-cimag(a), creal(a)); }
static inline Point unit(Point a) { return dot(a, a) > 1e-24 ? a * (1 / length(a)) : 1; }
static inline Point place_of(const double *pose) { return CMPLX(pose[0], pose[1]); }
static inline Point heading(double yaw) { return CMPLX(cos(yaw), sin(yaw)); }

static inline double inner(const double *a, const double *b, Index count) { /* in four sums, which do not wait for each other */
    double sums[4] = {0};
    Index j = 0;
    for (; j + 4 <= count; j += 4)
        for (int i = 0; i < 4; i++)
            sums[i] += a[j + i] * b[j + i];
    for (; j < count; j++)
        sums[0] += a[j] * b[j];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static inline double from_segment(Point place, Point start, Point end) {
    Point along = end - start, offset = place - start;
    return length(offset - along * least(most(dot(offset, along) / most(dot(along, along), 1e-24), 0), 1));
}

/* The distance from a place to a polygon's outline, negative inside. One corner is a point. */
static inline double from_outline(const Point *corners, Index sides, Point z) {
    double square = INFINITY, sign = 1;
    for (Index to = 0, from = sides - 1; to < sides; from = to++) {
        Point along = corners[to] - corners[from], offset = z - corners[from];
        int straddles = (cimag(corners[from]) > cimag(z)) != (cimag(corners[to]) > cimag(z));
        sign = (straddles & ((cross(along, offset) > 0) == (cimag(along) > 0))) ? -sign : sign;
        offset -= along * least(most(dot(offset, along) / most(dot(along, along), 1e-24), 0), 1);
        square = least(square, dot(offset, offset));
    }
    return sign * sqrt(square);
}

/* atan2 of finite numbers to 1e-5, as a polynomial. It is several times as fast as the library's. */
static inline double angle(double y, double x) {
    double ax = fabs(x), ay = fabs(y), t = least(ax, ay) / most(most(ax, ay), 1e-300), s = t * t;
    double a = t * (0.99997726 + s * (-0.33262347 + s * (0.19354346 + s * (-0.11643287 + s * (0.05265332 - s * 0.0117212)))));
    a = ay > ax ? PI / 2 - a : a;
    a = x < 0 ? PI - a : a;
    return y < 0 ? -a : a;
}

#endif
