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
    Index count; /* of doubles, bytes or 64-bit integers */
} Array;
typedef const char *Kernel(const Array *arrays, const double *numbers);

typedef double complex Point;

Kernel aim, align, brake, cluster, columns, deviations, distinct, ground, interpolate, manoeuvres, means, nearest, outline,
    patches, project, rates, simulate, smooth, sweep, trace, travel, tube, ways, weaken, wedges;

enum { LEFT = 1, RIGHT = 2, ABOVE = 4, BELOW = 8, PIERCED = 16, SILENT = 32 }; /* what `trace` finds */

extern const char BAD_LENGTH[], BAD_NUMBER[], NO_MEMORY[];

#define PI 3.14159265358979323846
#define FAR 1e9 /* a coordinate beyond this is taken for no place at all, as NaN is */

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline int is_place(double x, double y, double z) { return fabs(x) < FAR && fabs(y) < FAR && fabs(z) < FAR; }
static inline int is_size(double size) { return size >= 1e-6 && size < FAR; }
static inline void *zeros(Index count, size_t size) { return calloc((size_t)count + 1, size); }
static inline double dot(Point a, Point b) { return creal(a) * creal(b) + cimag(a) * cimag(b); }
static inline double cross(Point a, Point b) { return creal(a) * cimag(b) - cimag(a) * creal(b); }
static inline double length(Point a) { return sqrt(dot(a, a)); }
static inline Point times(Point a, Point b) { return CMPLX(dot(conj(a), b), cross(conj(a), b)); } /* without C's care for infinity */
static inline Point left_of(Point a) { return CMPLX(-cimag(a), creal(a)); }
static inline Point unit(Point a) { return dot(a, a) > 1e-24 ? a * (1 / length(a)) : 1; }
static inline Point place_of(const double *pose) { return CMPLX(pose[0], pose[1]); }
static inline Point heading(double yaw) { return CMPLX(cos(yaw), sin(yaw)); }

static inline double from_segment(Point place, Point start, Point end) {
    Point along = end - start, offset = place - start;
    return length(offset - along * least(most(dot(offset, along) / most(dot(along, along), 1e-24), 0), 1));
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
