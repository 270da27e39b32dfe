/* The distance from places to a polygon's outline. */
#include "kernels.h"

const char *outline(const Array *arrays, const double *numbers) {
    const Point *corners = arrays[0].data, *places = arrays[1].data;
    double *distances = arrays[2].data;
    Index sides = arrays[0].count / 2, count = arrays[2].count;
    (void)numbers;
    if (sides < 1 || arrays[0].count % 2 || arrays[1].count != 2 * count)
        return BAD_LENGTH;
    for (Index p = 0; p < count; p++) {
        double distance = INFINITY, sign = 1;
        for (Index to = 0, from = sides - 1; to < sides; from = to++) {
            Point a = corners[from], b = corners[to], z = places[p];
            if ((cimag(a) > cimag(z)) != (cimag(b) > cimag(z)) && (cross(b - a, z - a) > 0) == (cimag(b) > cimag(a)))
                sign = -sign;
            distance = least(distance, from_segment(z, a, b));
        }
        distances[p] = sign * distance;
    }
    return NULL;
}
