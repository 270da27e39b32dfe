/* Time series: the mean of commands over steps, a linear model's run, and the squares that its noise grows with. */
#include "kernels.h"

static double overlap(double start, double end, double from, double to) { return most(least(end, to) - most(start, from), 0); }

const char *means(const Array *arrays, const double *numbers) {
    const double *edges = arrays[0].data, *starts = arrays[1].data, *values = arrays[2].data, *future = arrays[3].data, *spread = arrays[4].data;
    const double now = numbers[0], duration = numbers[1], timeout = numbers[2];
    double *centers = arrays[5].data, *radii = arrays[6].data;
    Index steps = arrays[0].count - 1, count = arrays[1].count, size = arrays[4].count, rows = size ? arrays[3].count / size : 0;
    if (steps < 0 || arrays[2].count != count * size || arrays[3].count != rows * size || arrays[5].count != steps * size || arrays[6].count != steps * size)
        return BAD_LENGTH;
    for (Index k = 0, first = 0; k < steps; k++) {
        double from = edges[k], to = edges[k + 1], *center = centers + k * size, *radius = radii + k * size;
        while (first > 0 && starts[first] > from)
            first--;
        while (first + 1 < count && starts[first + 1] <= from)
            first++;
        for (Index i = 0; i < size; i++)
            center[i] = radius[i] = 0;
        for (Index c = first; c < count && starts[c] < to; c++) {
            double end = c + 1 < count ? least(starts[c + 1], now) : now, weight = overlap(starts[c], end, from, to) / (to - from);
            double silent = starts[c] > -1e17 ? overlap(starts[c] + timeout, end, from, to) / (to - from) : 0;
            const double *shares = numbers + (c + 1 < count ? 3 : 5), *value = values + c * size;
            for (Index i = 0; i < size; i++)
                if (!isnan(value[i]))
                    center[i] += (weight - silent * (1 - shares[0])) * value[i], radius[i] += silent * shares[1] * fabs(value[i]);
                else if (weight > 1e-6)
                    center[i] = NAN;
        }
        for (Index r = 0; r < rows && to > now; r++) {
            double weight = overlap(r ? now + duration * (double)r : now, r + 1 < rows ? now + duration * (double)(r + 1) : INFINITY, from, to) / (to - from);
            for (Index i = 0; i < size && weight > 0; i++)
                center[i] += weight * future[r * size + i], radius[i] += r + 1 < rows ? weight * spread[i] : 0;
        }
    }
    return NULL;
}

const char *simulate(const Array *arrays, const double *numbers) {
    const double *model = arrays[0].data, *start = arrays[1].data, *inputs = arrays[2].data;
    const uint8_t *scaled = arrays[3].data;
    double *states = arrays[4].data, *regressors = arrays[5].data;
    if (!(numbers[0] >= 1 && numbers[0] <= (double)arrays[1].count && numbers[1] >= 1 && numbers[1] < FAR))
        return BAD_NUMBER;
    Index n = (Index)numbers[0], m = arrays[3].count, width = arrays[1].count, p = arrays[0].count / n, steps = arrays[4].count / n;
    Index lags = m ? (p - width - 1) / m : 0, averaged = (Index)least(numbers[1], (double)(width / n));
    if (lags < 1 || width % n || arrays[0].count != n * (width + lags * m + 1) || arrays[2].count != (steps + lags - 1) * m || arrays[5].count != steps * p)
        return BAD_LENGTH;
    int is_scaled = 0;
    for (Index j = 0; j < m; j++)
        is_scaled |= scaled[j];
    for (Index k = 0; k < steps; k++) {
        double *z = regressors + k * p, *commands = z + width, speed = 0;
        memcpy(z, k ? states + (k - 1) * n : start, (size_t)(k ? n : width) * sizeof *z);
        if (k)
            memcpy(z + n, z - p, (size_t)(width - n) * sizeof *z), memcpy(commands + m, commands - p, (size_t)((lags - 1) * m) * sizeof *z);
        for (Index j = 0; j < averaged && is_scaled; j++)
            speed += z[j * n] / (double)averaged;
        for (Index lag = 0; lag < (k && !is_scaled ? 1 : lags); lag++)
            for (Index j = 0; j < m; j++)
                commands[lag * m + j] = inputs[(k + lags - 1 - lag) * m + j] * (scaled[j] ? speed : 1);
        z[p - 1] = 1;
        for (Index i = 0; i < n; i++)
            states[k * n + i] = least(1e100, most(-1e100, inner(model + i * p, z, p)));
    }
    return NULL;
}

const char *manoeuvres(const Array *arrays, const double *numbers) {
    const double *states = arrays[0].data, *inputs = arrays[1].data, *units = arrays[2].data, *gains = arrays[3].data;
    const double explained = numbers[0], commanded = numbers[1];
    double *found = arrays[4].data;
    Index count = arrays[4].count / 24, past = count ? arrays[0].count / 3 / count : 1, lags = count ? arrays[1].count / 3 / count : 1;
    if (past < 1 || lags < 1 || arrays[0].count != 3 * count * past || arrays[1].count != 3 * count * lags || arrays[2].count != 3 || arrays[3].count != 3)
        return BAD_LENGTH;
    for (Index t = 0; t < count; t++) {
        const double *x = states + 3 * past * t, *u = inputs + 3 * lags * t;
        double speeds[3] = {0}, behind[3][3] = {{0}}, now[3], largest = 0;
        for (Index i = 0; i < 3; i++) {
            double usual = 0;
            for (Index j = 0; j < past; j++)
                usual += x[3 * j + i] / (double)past, speeds[i] += j < 3 ? x[3 * j + i] * units[i] / least((double)past, 3) : 0;
            now[i] = units[i] * (x[i] - least(most(x[i] - usual, -explained * fabs(usual)), explained * fabs(usual))), speeds[i] *= speeds[i];
        }
        for (Index j = 0; j < lags; j++) {
            double size = 0;
            for (Index i = 0; i < 3; i++) {
                double command = u[3 * j + i] * gains[i] * units[i], square = (command - now[i]) * (command - now[i]);
                size += command * command, behind[0][i] += j < 3 ? square : 0, behind[1][i] += square, behind[2][i] += square * square;
            }
            largest = most(largest, size);
        }
        for (Index i = 0; i < 3; i++) {
            Index a = (i + 1) % 3, b = (i + 2) % 3;
            double n = (double)lags, row[8] = {1, least(largest / (commanded * commanded), 1), speeds[i], speeds[a] + speeds[b], behind[0][i] / least(n, 3),
                                               behind[1][i] / n, (behind[1][a] + behind[1][b]) / n, behind[2][i] / n};
            memcpy(found + 8 * (i * count + t), row, sizeof row);
        }
    }
    return NULL;
}

const char *brake(const Array *arrays, const double *numbers) {
    const double *laws = arrays[0].data, step = numbers[0];
    double *speeds = arrays[3].data;
    Index count = arrays[0].count / 4, steps = count ? arrays[3].count / count : 0;
    if (!is_size(step) || !(numbers[1] >= 1 && numbers[1] <= 1000 && numbers[2] >= 0 && numbers[2] < FAR))
        return BAD_NUMBER;
    Index rows = numbers[3] > 0 ? 1 : count, known = rows ? arrays[1].count / rows : 1, parts = (Index)numbers[1];
    if (known < 1 || arrays[1].count != rows * known || arrays[2].count < rows * steps || arrays[3].count != count * steps)
        return BAD_LENGTH;
    for (Index n = 0; n < count; n++) {
        const double *law = laws + 4 * n, *targets = (double *)arrays[1].data + n % rows * known, *rising = (double *)arrays[2].data + n % rows * steps;
        double kept = exp(-step / most(law[1], 1e-9)), speed = law[3], at = numbers[2] - law[0] / step;
        for (Index k = 0; k < steps; k++) {
            double sum = 0;
            int stands = speed == 0 && at >= (double)known && targets[known - 1] == 0; /* for good */
            for (Index part = 0; part < parts && !stands; part++, at++) {
                double place = least(most(at, 0), (double)(known - 1)), before = speed;
                Index i = (Index)place;
                double target = targets[i] + (place - (double)i) * (targets[i + (i + 1 < known)] - targets[i]), gap = speed - target;
                speed = gap > 0 ? most(target + most(gap - law[2] * step, gap > 1e-9 ? gap * kept : 0), 0) : most(least(rising[k], target), speed);
                sum += gap > 0 ? (before + speed) / 2 : speed;
            }
            speeds[n * steps + k] = sum / (double)parts;
        }
    }
    return NULL;
}

const char *envelope(const Array *arrays, const double *numbers) {
    const double *signal = arrays[0].data, *limits = arrays[1].data, *units = arrays[2].data, dt = numbers[0];
    double *left = arrays[4].data, to_go[3] = {0};
    Index steps = arrays[4].count, size = 3 * steps;
    if (arrays[0].count != size || arrays[1].count != 2 * size || arrays[2].count != 3 || arrays[3].count != 4 * size)
        return BAD_LENGTH;
    for (Index k = steps - 1; k >= 0; k--) {
        left[k] = 0;
        for (Index i = 0; i < 3; i++) {
            double forth = limits[i * steps + k], back = limits[size + i * steps + k], own = signal[3 * k + i], *found = (double *)arrays[3].data + 3 * k + i;
            double calm = i == 0 && numbers[1] > 0 ? least(most(own, -back), forth) : own;
            double lowest = back > 0 ? least(-back, calm) : calm, highest = forth > 0 ? most(forth, calm) : calm;
            to_go[i] += isnan(own + forth + back) ? INFINITY : dt * most(-lowest, highest), left[k] = most(left[k], to_go[i] * units[i]);
            found[0] = calm, found[size] = (lowest + highest) / 2 - own, found[2 * size] = (highest - lowest) / 2, found[3 * size] = to_go[i];
        }
    }
    return NULL;
}
