/* Iterative closest points in the plane, from point to line. */
#include "kernels.h"

#define ROUNDS 4     /* of pairing; the kernel narrows from one to the next */
#define STEPS 3      /* of Gauss and Newton in each */
#define PARALLEL 0.7 /* cosine between the normals of a pair */
#define DAMPING 0.3  /* the weight of the guess, in pairs */

static int64_t partner(const double *place, const double *normal, const Array *arrays, double reach) {
    const double *targets = arrays[2].data, *normals = arrays[3].data;
    int is_post = normal[0] == 0 && normal[1] == 0;
    int64_t found = -1;
    double best = reach * reach;
    for (Index q = 0; 2 * q < arrays[2].count; q++) {
        double dx = targets[2 * q] - place[0], dy = targets[2 * q + 1] - place[1];
        const double *n = normals + 2 * q;
        if (dx * dx + dy * dy < best && (is_post ? n[0] == 0 && n[1] == 0 : n[0] * normal[0] + n[1] * normal[1] > PARALLEL))
            best = dx * dx + dy * dy, found = q;
    }
    return found;
}

/* Solve a symmetric positive system of three equations in place. */
static void solve(double a[3][4]) {
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            for (int k = 3; j != i && k >= i; k--)
                a[j][k] -= a[i][k] * a[j][i] / a[i][i];
    for (int i = 0; i < 3; i++)
        a[i][3] /= a[i][i];
}

const char *align(const Array *arrays, const double *numbers) {
    const double *places = arrays[0].data, *normals = arrays[1].data, *targets = arrays[2].data, *facing = arrays[3].data;
    const double widest = numbers[0], narrowest = numbers[1];
    double *pose = arrays[4].data, *errors = arrays[5].data, *ways = arrays[6].data;
    Index count = arrays[5].count;
    if (arrays[0].count != 2 * count || arrays[1].count != 2 * count || arrays[2].count % 2 ||
        arrays[3].count != arrays[2].count || arrays[4].count != 4 || arrays[6].count != 2 * count)
        return BAD_LENGTH;
    if (!is_size(widest) || !is_size(narrowest))
        return BAD_NUMBER;
    int64_t *pairs = zeros(count, sizeof(int64_t));
    if (!pairs)
        return NO_MEMORY;
    const double guess[3] = {pose[0], pose[1], pose[2]};
    for (int step = 0; step <= ROUNDS * STEPS; step++) {
        double scale = widest * pow(narrowest / widest, least((double)(step / STEPS) / (ROUNDS - 1), 1));
        double c = cos(pose[2]), s = sin(pose[2]), system[3][4] = {{0}};
        for (Index p = 0; p < count; p++) {
            const double *z = places + 2 * p, *n = normals + 2 * p;
            double arm[2] = {c * z[0] - s * z[1], s * z[0] + c * z[1]}, place[2] = {pose[0] + arm[0], pose[1] + arm[1]};
            double normal[2] = {c * n[0] - s * n[1], s * n[0] + c * n[1]};
            if (step % STEPS == 0 && step < ROUNDS * STEPS)
                pairs[p] = partner(place, normal, arrays, widest + scale + 0.05 * sqrt(z[0] * z[0] + z[1] * z[1]));
            errors[p] = INFINITY, ways[2 * p] = normal[0], ways[2 * p + 1] = normal[1];
            if (pairs[p] < 0)
                continue;
            const double *target = targets + 2 * pairs[p], *way = facing + 2 * pairs[p];
            double dx = target[0] - place[0], dy = target[1] - place[1];
            int is_post = way[0] == 0 && way[1] == 0;
            errors[p] = is_post ? sqrt(dx * dx + dy * dy) : fabs(dx * way[0] + dy * way[1]);
            double fit = 1 / (1 + errors[p] * errors[p] / (scale * scale)); /* squared, the weight of Geman and McClure */
            for (int axis = 0; axis <= is_post; axis++) {
                double u = is_post ? !axis : way[0], v = is_post ? axis : way[1];
                double row[4] = {u, v, v * arm[0] - u * arm[1], u * dx + v * dy};
                for (int i = 0; i < 3; i++)
                    for (int k = 0; k < 4; k++)
                        system[i][k] += fit * fit * row[i] * row[k];
            }
        }
        for (int i = 0; i < 3; i++)
            system[i][i] += DAMPING, system[i][3] += DAMPING * (guess[i] - pose[i]);
        solve(system);
        pose[3] = system[2][2]; /* what is left of it once the shift is eliminated */
        for (int i = 0; i < 3 && step < ROUNDS * STEPS; i++)
            pose[i] += system[i][3];
    }
    free(pairs);
    return NULL;
}
