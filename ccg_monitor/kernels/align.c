/* Iterative closest points in the plane, from point to line. */
#include "kernels.h"

#define ROUNDS 4     /* of pairing; the kernel narrows from one to the next */
#define STEPS 3      /* of Gauss and Newton in each */
#define PARALLEL 0.7 /* cosine between the normals of a pair */
#define DAMPING 0.3  /* the weight of the guess, in pairs */
#define RUN 8        /* targets that share a box, which rules them out together */

typedef struct {
    double left, right, low, high;
} Box;

static int64_t partner(const double *place, const double *normal, const Array *arrays, const Box *boxes, double reach) {
    const double *targets = arrays[2].data, *normals = arrays[3].data;
    int is_post = normal[0] == 0 && normal[1] == 0;
    int64_t found = -1;
    double best = reach * reach;
    for (Index first = 0; 2 * first < arrays[2].count; first += RUN, boxes++) {
        if (most(most(boxes->left - place[0], place[0] - boxes->right), most(boxes->low - place[1], place[1] - boxes->high)) > reach)
            continue;
        for (Index q = first; q < first + RUN && 2 * q < arrays[2].count; q++) {
            const double *n = normals + 2 * q, dx = targets[2 * q] - place[0], dy = targets[2 * q + 1] - place[1];
            int is_alike = is_post ? (n[0] == 0) & (n[1] == 0) : n[0] * normal[0] + n[1] * normal[1] > PARALLEL;
            double square = is_alike ? dx * dx + dy * dy : INFINITY;
            found = square < best ? q : found, best = least(square, best);
        }
    }
    return found;
}

/* Sum up how the patches fit: see `Aligned`. */
static void tally(const Point *places, const Point *normals, const double *errors, Index count, const double *numbers, double *found) {
    Point doubled = 0;
    for (Index p = 0; p < count; p++) {
        double fit = 1 / (1 + errors[p] * errors[p] / (numbers[1] * numbers[1])), error = least(errors[p], 1);
        doubled += fit * fit * times(normals[p], normals[p]), found[1] += fit * fit, found[2] += fit * fit * error * error;
    }
    Point axis = heading(found[0] = atan2(cimag(doubled), creal(doubled)) / 2);
    for (Index p = 0; p < count; p++) {
        double along = dot(axis, normals[p]), across = cross(axis, normals[p]), is_post = normals[p] == 0;
        double facing[3] = {along * along + is_post, across * across + is_post, 1}, votes = errors[p] < numbers[1] + numbers[2] * length(places[p]);
        double terms[5] = {votes, errors[p] < numbers[0], votes * dot(places[p], places[p]), votes * creal(places[p]), votes * cimag(places[p])};
        for (int i = 0; i < 3; i++)
            for (int k = 0; k < 5; k++)
                found[3 + 5 * i + k] += facing[i] * terms[k];
    }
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
    double *pose = arrays[4].data;
    Index count = arrays[0].count / 2, known = arrays[2].count / 2;
    if (arrays[1].count != 2 * count || arrays[3].count != 2 * known || arrays[4].count != 22)
        return BAD_LENGTH;
    if (!is_size(widest) || !is_size(narrowest))
        return BAD_NUMBER;
    int64_t *pairs = zeros(count, sizeof(int64_t));
    double *ways = scratch(3 * count, sizeof(double)), *errors = ways ? ways + 2 * count : NULL;
    Box *boxes = scratch(known / RUN, sizeof(Box));
    if (!pairs || !ways || !boxes)
        return free(pairs), free(ways), free(boxes), NO_MEMORY;
    for (Index q = 0; q < known; q++) {
        Box box = q % RUN ? boxes[q / RUN] : (Box){INFINITY, -INFINITY, INFINITY, -INFINITY};
        const double x = targets[2 * q], y = targets[2 * q + 1];
        boxes[q / RUN] = (Box){least(x, box.left), most(x, box.right), least(y, box.low), most(y, box.high)};
    }
    const double guess[3] = {pose[0], pose[1], pose[2]};
    for (int step = 0; step <= ROUNDS * STEPS; step++) {
        double scale = widest * pow(narrowest / widest, least((double)(step / STEPS) / (ROUNDS - 1), 1));
        double c = cos(pose[2]), s = sin(pose[2]), system[3][4] = {{0}};
        for (Index p = 0; p < count; p++) {
            const double *z = places + 2 * p, *n = normals + 2 * p;
            double arm[2] = {c * z[0] - s * z[1], s * z[0] + c * z[1]}, place[2] = {pose[0] + arm[0], pose[1] + arm[1]};
            double normal[2] = {c * n[0] - s * n[1], s * n[0] + c * n[1]};
            if (step % STEPS == 0 && step < ROUNDS * STEPS)
                pairs[p] = partner(place, normal, arrays, boxes, widest + scale + 0.05 * sqrt(z[0] * z[0] + z[1] * z[1]));
            errors[p] = INFINITY, ways[2 * p] = normal[0], ways[2 * p + 1] = normal[1];
            if (pairs[p] < 0)
                continue;
            const double *target = targets + 2 * pairs[p], *way = facing + 2 * pairs[p];
            double dx = target[0] - place[0], dy = target[1] - place[1];
            int is_post = way[0] == 0 && way[1] == 0;
            errors[p] = is_post ? sqrt(dx * dx + dy * dy) : fabs(dx * way[0] + dy * way[1]);
            double fit = scale * scale / (scale * scale + errors[p] * errors[p]); /* squared, the weight of Geman and McClure */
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
    tally(arrays[0].data, (Point *)ways, errors, count, numbers, memset(pose + 4, 0, 18 * sizeof *pose));
    free(pairs), free(ways), free(boxes);
    return NULL;
}
