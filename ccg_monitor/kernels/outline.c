/* A body's outline: how far places are from it, and the places that it covers along a tube. */
#include "kernels.h"

const char *outline(const Array *arrays, const double *numbers) {
    const Point *corners = arrays[0].data, *places = arrays[1].data;
    double *distances = arrays[2].data;
    Index sides = arrays[0].count / 2, count = arrays[2].count;
    (void)numbers;
    if (sides < 1 || arrays[1].count != 2 * count)
        return BAD_LENGTH;
    for (Index p = 0; p < count; p++)
        distances[p] = from_outline(corners, sides, places[p]);
    return NULL;
}

static double travel_in(const double *pose, double arm) { return length(place_of(pose + 3) - place_of(pose)) + arm * fabs(pose[5] - pose[2]); }

const char *probes(const Array *arrays, const double *numbers) {
    const double *centers = arrays[0].data, radius = numbers[0], stride = numbers[1], tolerance = numbers[3], inset = numbers[4];
    const Point *polygons = arrays[1].data, *corners = arrays[2].data, *inner = arrays[3].data;
    Point *found = arrays[4].data;
    Index rows = arrays[0].count / 3, sides = rows ? arrays[1].count / 2 / rows : 0, count = 0, kept = 0;
    Index body = arrays[2].count / 2, points = arrays[3].count / 2;
    if (!(numbers[2] >= 0 && numbers[2] < 1000))
        return BAD_NUMBER;
    if (rows < 2 || body < 1 || arrays[5].count != 1 || arrays[4].count < 2 * (((Index)numbers[2] + 1) * points + 8 * sides))
        return BAD_LENGTH;
    double arm = 0, total = 0, begins = 0;
    for (Index i = 0; i < body; i++)
        arm = most(arm, length(corners[i]));
    for (Index k = 0; k + 1 < rows; k++)
        total += travel_in(centers + 3 * k, arm);
    Index poses = (Index)most(least(ceil(total / stride), numbers[2]), 0);
    for (Index n = 1, k = 0; n <= poses; n++) {
        double mark = total * (double)n / (double)poses, way;
        while ((way = travel_in(centers + 3 * k, arm)) < mark - begins && k + 2 < rows)
            begins += way, k++;
        const double *pose = centers + 3 * k, share = least((mark - begins) / way, 1);
        Point place = place_of(pose) + share * (place_of(pose + 3) - place_of(pose)), turn = arm > 0 ? heading(pose[2] + share * (pose[5] - pose[2])) : 1;
        for (Index i = 0; i < points; i++)
            found[count++] = place + times(turn, inner[i]);
    }
    for (Index k = rows - 1; k >= 0; k -= rows < 8 ? 1 : rows / 4) {
        Point turn = heading(centers[3 * k + 2]);
        for (const Point *corner = polygons + k * sides; corner < polygons + (k + 1) * sides; corner++) {
            Point offset = *corner - place_of(centers + 3 * k), way = unit(offset);
            double front = -INFINITY;
            for (Index i = 0; i < body; i++)
                front = most(front, dot(way, times(turn, corners[i])));
            if (length(offset) > tolerance)
                found[count++] = *corner + (front + radius - tolerance - inset) * way;
        }
    }
    Point start = place_of(centers), turn = heading(centers[2]), ahead = place_of(numbers + 6);
    for (Index i = 0; i < points && ahead != 0; i++)
        found[count++] = start + ahead + times(turn, inner[i]);
    for (Index p = 0; p < count; p++) {
        Point local = times(found[p] - start, conj(turn));
        if (length(local) > arm + radius + numbers[5] || from_outline(corners, body, local) > radius + numbers[5])
            found[kept++] = found[p];
    }
    *(int64_t *)arrays[5].data = kept;
    return NULL;
}
