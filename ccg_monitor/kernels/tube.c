/* From the forecast of a ground robot's body velocities to its tube. reach/planar.py has the mathematics. */
#include "kernels.h"

#define WAYS 6            /* a polygon has a pair of sides for each */
#define BOUNDS (WAYS + 6) /* for each step: along those ways, of the three velocities, and of their sums */

/* The normal of the first side of a row's polygon. The last is as the one before, so that its step can be cut short. */
static Point normal_of(const double *centers, Index row, Index steps) { return heading((centers[2] + centers[3 * (row - (row == steps)) + 2]) / 2); }

static const Point NEXT_WAY = 0.86602540378443865 + 0.5 * I;

/* The covariance of two sums of noise, by their gains. `weights` has the variance of each step's, and then the part that
 * it shares with the step before, which takes some of it back. */
static double covariance(const double *a, const double *b, const double *weights, Index count) {
    double sum = a[0] * b[0] * weights[0];
    for (Index j = 1; j < count; j++)
        sum += a[j] * b[j] * weights[2 * j] - weights[2 * j + 1] * (a[j] * b[j - 1] + a[j - 1] * b[j]);
    return sum;
}

const char *deviations(const Array *arrays, const double *numbers) {
    const double *centers = arrays[0].data, *impulses = arrays[1].data, *coupled = arrays[2].data, *whitened = arrays[3].data;
    const double *sigma = arrays[4].data, *passing = arrays[5].data, *scale = arrays[6].data, *further = arrays[7].data, dt = numbers[0];
    double *found = arrays[8].data;
    Index steps = arrays[4].count / 3, size = arrays[1].count / 3, q = steps ? arrays[3].count / 3 / steps : 0, width = q + steps;
    if (steps < 1 || arrays[0].count != 3 * steps + 3 || size < steps || (arrays[2].count && arrays[2].count != 3 * steps * steps) ||
        arrays[3].count != 3 * steps * q || arrays[5].count != 3 * steps || arrays[6].count != 3 ||
        (arrays[7].count && arrays[7].count != 3 * steps * BOUNDS) || arrays[8].count != steps * BOUNDS)
        return BAD_LENGTH;
    /* Rows for x, y, the velocities and their sums. Columns for the q axes of the model's error, and for each step's noise. */
    double *x = zeros(8 * width + 6 * steps, sizeof(double)), *y = x + width, *velocities = y + width, *sums = velocities + 3 * width;
    if (!x)
        return NO_MEMORY;
    double *weights = sums + 3 * width;
    Point *frames = (Point *)(weights + 2 * steps); /* each step's heading, and its first normal */
    for (Index k = 0; k < steps; k++)
        frames[2 * k] = dt * heading((centers[3 * k + 2] + centers[3 * k + 5]) / 2), frames[2 * k + 1] = normal_of(centers, k + 1, steps);
    for (Index source = 0; source < 3; source++) {
        int is_coupled = source == 0 && arrays[2].count;
        memset(x, 0, 8 * (size_t)width * sizeof(double));
        for (Index k = 0, at = source; k < steps; k++, at += 3) {
            weights[2 * k] = sigma[at] * sigma[at], weights[2 * k + 1] = k ? passing[at] * passing[at - 3] / 2 : 0;
            for (Index i = is_coupled ? 0 : source; i <= (is_coupled ? 2 : source); i++) {
                double *restrict row = memset(velocities + i * width, 0, (size_t)q * sizeof(double));
                for (Index j = 0; j <= k; j++) {
                    double gain = row[q + j] = is_coupled ? coupled[(i * steps + k) * steps + j] : impulses[3 * (k - j) + i];
                    for (Index g = 0; g < q; g++)
                        row[g] += gain * whitened[(source * steps + j) * q + g];
                }
            }
            Point ahead = frames[2 * k], swung = dt * left_of(place_of(centers + 3 * k + 3) - place_of(centers + 3 * k)), way = frames[2 * k + 1];
            for (Index g = 0; g <= q + k; g++) {
                double *v = velocities + g, turned = sums[2 * width + g] + v[2 * width] / 2;
                x[g] += creal(ahead) * v[0] - cimag(ahead) * v[width] + creal(swung) * turned;
                y[g] += cimag(ahead) * v[0] + creal(ahead) * v[width] + cimag(swung) * turned;
                sums[g] += v[0], sums[width + g] += v[width], sums[2 * width + g] += v[2 * width];
            }
            const double *a = x + q, *b = y + q, of_model[3] = {inner(x, x, q), inner(x, y, q), inner(y, y, q)};
            const double of_noise[3] = {covariance(a, a, weights, k + 1), covariance(a, b, weights, k + 1), covariance(b, b, weights, k + 1)};
            for (Index d = 0; d < BOUNDS; d++, way = times(way, NEXT_WAY)) {
                const double *row = velocities + (d < WAYS ? 0 : d - WAYS) * width, form[3] = {creal(way) * creal(way), 2 * creal(way) * cimag(way), cimag(way) * cimag(way)};
                int is_own = is_coupled || d % 3 == source;
                double error = sqrt(fabs(d < WAYS ? inner(form, of_model, 3) : is_own ? inner(row, row, q) : 0));
                double noise = sqrt(fabs(d < WAYS ? inner(form, of_noise, 3) : is_own ? covariance(row + q, row + q, weights, k + 1) : 0));
                error = scale[source] * error + (arrays[7].count ? further[(source * steps + k) * BOUNDS + d] : 0), noise *= scale[source] * numbers[1];
                double part = numbers[2] > 0 && (d < WAYS || arrays[2].count) ? sqrt(error * error + noise * noise) : error + noise, *sum = found + k * BOUNDS + d;
                *sum = !source ? part : source == 1 && !arrays[2].count ? *sum + part : sqrt(*sum * *sum + part * part);
            }
        }
    }
    free(x);
    return NULL;
}

const char *tube(const Array *arrays, const double *numbers) {
    const double *velocities = arrays[0].data, *bounds = arrays[1].data, *drift = arrays[2].data, *before = arrays[3].data, *jitter = arrays[4].data;
    const double dt = numbers[0], share = numbers[1], timing = numbers[2], position = numbers[3], yaw = numbers[4], smallest = numbers[5];
    double *centers = arrays[5].data, *headings = arrays[7].data, *radii = arrays[8].data, *integrals = arrays[9].data, *bulges = arrays[10].data;
    Point *polygons = arrays[6].data;
    Index steps = arrays[0].count / 3, lengths[] = {3 * steps, BOUNDS * steps, 3 * steps, 3, 3, 3 * steps + 3, 4 * WAYS * (steps + 1), steps + 1, 3 * steps, 3 * steps, 2 * steps};
    for (int i = 0; i < 11; i++)
        if (arrays[i].count != lengths[i] || steps < 1)
            return BAD_LENGTH;
    struct { Point ahead, middle; double sizes[2], support[WAYS]; } *rows = zeros(steps, sizeof *rows); /* one more than steps */
    if (!rows)
        return NO_MEMORY;
    double drifted[3] = {0}, last[3] = {0}, disc = 0;
    Point way = 1;
    for (int d = 0; d < WAYS; d++, way = times(way, NEXT_WAY))
        rows[0].support[d] = hypot(jitter[0] * creal(way), jitter[1] * cimag(way)) + position;
    headings[0] = jitter[2] + yaw;
    for (Index k = 0; k < steps; k++) {
        const double *v = velocities + 3 * k, *own = bounds + BOUNDS * k, *pose = centers + 3 * k;
        double *radius = radii + 3 * k, *integral = integrals + 3 * k, *support = rows[k + 1].support, errors[3], changes[3], total = 0;
        for (int i = 0; i < 3; i++) {
            radius[i] = own[WAYS + i] + drift[3 * k + i], integral[i] = dt * (own[WAYS + 3 + i] + (drifted[i] += drift[3 * k + i]));
            errors[i] = numbers[6] > 0 ? dt * radius[i] : most(integral[i] - last[i], 0), changes[i] = fabs(v[i] - (k ? v[i - 3] : before[i])) + radius[i];
        }
        /* What linearising leaves out, with the heading off by δ: (cos δ − 1)(v + e) + (sin δ − δ) J v + sin δ · J e. */
        double off = (last[2] + integral[2]) / 2, shorter = 1 - cos(least(off, PI)), sine = sin(least(off, PI / 2));
        for (int i = 0; i < 2; i++)
            rows[k].sizes[i] = dt * drift[3 * k + i] + shorter * (dt * fabs(v[i]) + errors[i]) + (off - sin(off)) * dt * fabs(v[!i]) + sine * errors[!i];
        Point end = place_of(pose + 3), speed = place_of(v);
        rows[k].ahead = heading((pose[2] + pose[5]) / 2), rows[k].middle = (place_of(pose) + end) / 2, memcpy(last, integral, sizeof last);
        way = normal_of(centers, k + 1, steps);
        for (int d = 0; d < WAYS; total += support[d++], way = times(way, NEXT_WAY)) {
            support[d] = own[d];
            for (Index j = 0; j <= k; j++)
                support[d] += fabs(dot(way, rows[j].ahead)) * rows[j].sizes[0] + fabs(cross(way, rows[j].ahead)) * rows[j].sizes[1] +
                              fabs(cross(way, end - rows[j].middle)) * dt * drift[3 * j + 2];
        }
        /* Once the heading is wide open, the distance that can be driven bounds the position better. */
        disc += dt * (length(place_of(radius)) + length(speed) * least(off, 2));
        for (int d = 0; d < WAYS; d++, way = times(way, NEXT_WAY))
            support[d] = (WAYS * disc < total ? disc : support[d]) + timing * fabs(dot(way, end - place_of(pose))) / dt + position + yaw * length(end - place_of(centers));
        headings[k + 1] = integral[2] + timing * fabs(v[2]) + yaw, bulges[steps + k] = dt / 4 * changes[2];
        bulges[k] = dt / 8 * (length(speed) + length(place_of(radius))) * least(dt * (fabs(v[2]) + radius[2]), 2) + dt / 4 * length(place_of(changes));
    }
    if (share > 0 && share < 1) {
        for (Index i = 3 * steps; i < 3 * steps + 3; i++)
            centers[i] -= (1 - share) * (centers[i] - centers[i - 3]);
        for (int d = 0; d < WAYS; d++)
            rows[steps].support[d] += (1 - share) * (rows[steps - 1].support[d] - rows[steps].support[d] + 4 * share * bulges[steps - 1]);
        headings[steps] += (1 - share) * (headings[steps - 1] - headings[steps] + 4 * share * bulges[2 * steps - 1]);
    }
    for (Index k = 0; k <= steps; k++) {
        way = normal_of(centers, k, steps), headings[k] = most(smallest, headings[k]);
        for (int d = 0; d < WAYS; d++, way = times(way, NEXT_WAY)) {
            double own = most(smallest, rows[k].support[d]), next = most(smallest, rows[k].support[(d + 1) % WAYS]);
            Point corner = own * way + (next - own * creal(NEXT_WAY)) / cimag(NEXT_WAY) * left_of(way);
            polygons[2 * WAYS * k + d] = place_of(centers + 3 * k) + corner, polygons[2 * WAYS * k + WAYS + d] = place_of(centers + 3 * k) - corner;
        }
    }
    free(rows);
    return NULL;
}

const char *gauge(const Array *arrays, const double *numbers) {
    const double *centers = arrays[0].data, *headings = arrays[2].data, *poses = arrays[3].data;
    double *found = arrays[4].data;
    Index rows = arrays[2].count, sides = rows ? arrays[1].count / 2 / rows : 0, count = arrays[4].count;
    (void)numbers;
    if (sides < 1 || count > rows || arrays[0].count != 3 * rows || arrays[1].count != 2 * rows * sides || arrays[3].count != 3 * count)
        return BAD_LENGTH;
    for (Index k = 0; k < count; k++, centers += 3, poses += 3) {
        const Point *corners = (const Point *)arrays[1].data + k * sides, center = place_of(centers), offset = place_of(poses) - center;
        double widest = 0, factor = fabs(poses[2] - centers[2]) / most(1e-12, headings[k]), sum = factor;
        for (int is_measured = 0; is_measured < 2; is_measured++) /* a side whose corners coincide has no direction */
            for (Index to = 0, from = sides - 1; to < sides; from = to++) {
                Point side = corners[to] - corners[from];
                double reach = cross(corners[to] - center, side), needed = cross(offset, side);
                widest = most(widest, reach), sum += reach + needed;
                factor = is_measured && reach > 1e-6 * widest ? most(factor, needed / reach) : factor;
            }
        found[k] = isnan(sum) ? sum : factor;
    }
    return NULL;
}
