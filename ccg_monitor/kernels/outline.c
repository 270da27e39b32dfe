/* The distance from places to a polygon's outline. */
#include "kernels.h"

const char *outline(const Array *arrays, const double *numbers) {
    const double *corners = arrays[0].data, *places = arrays[1].data;
    double *distances = arrays[2].data;
    Index sides = arrays[0].count / 2, count = arrays[2].count;
    (void)numbers;
    if (sides < 1 || arrays[0].count % 2 || arrays[1].count != 2 * count)
        return BAD_LENGTH;
    for (Index p = 0; p < count; p++) {
        double square = INFINITY, x = places[2 * p], y = places[2 * p + 1];
        int is_inside = 0;
        for (Index to = 0, from = sides - 1; to < sides; from = to++) {
            double ax = corners[2 * to] - corners[2 * from], ay = corners[2 * to + 1] - corners[2 * from + 1];
            double dx = x - corners[2 * from], dy = y - corners[2 * from + 1];
            double share = least(most((dx * ax + dy * ay) / most(ax * ax + ay * ay, 1e-24), 0), 1);
            is_inside ^= (corners[2 * from + 1] > y) != (corners[2 * to + 1] > y) && (ax * dy > ay * dx) == (ay > 0);
            dx -= share * ax, dy -= share * ay;
            square = least(square, dx * dx + dy * dy);
        }
        distances[p] = is_inside ? -sqrt(square) : sqrt(square);
    }
    return NULL;
}
