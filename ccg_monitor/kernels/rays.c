/* A sensor's rays: smoothing a scan, thinning a cloud to one ray a pixel, and finding the rays that pass a place. */
#include "kernels.h"

#define COLUMNS 360
#define ROWS 360
#define DEGREE (PI / 180)
#define MOST_NEIGHBOURS 10
#define BLOCK 256 /* points */

const char *smooth(const Array *arrays, const double *numbers) {
    const double *ranges = arrays[0].data, step = numbers[0], noise = numbers[1], width = numbers[2];
    double *fitted = arrays[1].data;
    Index count = arrays[0].count;
    if (arrays[1].count != count)
        return BAD_LENGTH;
    if (!is_size(step) || !is_size(noise) || !is_size(width))
        return BAD_NUMBER;
    for (Index start = 0, end; start < count; start = end) {
        end = start + 1;
        while (end < count && ranges[start] > 0 && ranges[end] > 0 &&
               fabs(ranges[end] - ranges[end - 1]) < 7 * noise + 2 * step * ranges[end])
            end++;
        for (Index i = start; i < end; i++) {
            Index half = end - start > 2 ? (Index)least(width / (step * ranges[i]) + 0.5, MOST_NEIGHBOURS) : 0;
            Index size = 2 * half + 1 < end - start ? 2 * half + 1 : end - start;
            Index first = i - half < start ? start : i - half + size > end ? end - size : i - half;
            double n = (double)size, middle = (n - 1) / 2, total = 0, moment = 0;
            for (Index k = 0; k < size; k++)
                total += 1 / ranges[first + k], moment += ((double)k - middle) / ranges[first + k];
            double range = 1 / (total / n + moment * 12 / most(n * n * n - n, 1) * ((double)(i - first) - middle));
            fitted[i] = half && fabs(range - ranges[i]) < 4.5 * noise ? range : ranges[i];
        }
    }
    return NULL;
}

/* As `angle`, in degrees and single precision, so that the compiler can do four at once. */
static inline float degrees(float y, float x) {
    float ax = fabsf(x), ay = fabsf(y), larger = ax > ay ? ax : ay, t = (ax < ay ? ax : ay) / (larger + 1e-30f), s = t * t;
    float a = t * (57.294477f + s * (-19.057921f + s * (11.089223f + s * (-6.671112f + s * (3.016813f - s * 0.671575f)))));
    a = ay > ax ? 90 - a : a;
    a = x < 0 ? 180 - a : a;
    return y < 0 ? -a : a;
}

/* Rows of x, y, z and the squared range, and the pixel of each point: -1 for one that is not valid. */
typedef struct {
    float rows[4][BLOCK];
    int32_t pixels[BLOCK];
} Block;

static void read_block(Block *block, const uint8_t *bytes, const Index *at, Index step, Index size, const double *m, int count) {
    float *xs = block->rows[0], *ys = block->rows[1], *zs = block->rows[2], f[12];
    for (int i = 0; i < count && size == 8; i++) { /* these may be far from their origin, so they are moved as they are */
        double p[3];
        for (int k = 0; k < 3; k++)
            memcpy(p + k, bytes + i * step + at[k], 8);
        for (int k = 0; k < 3; k++) {
            double moved = m[4 * k] * p[0] + m[4 * k + 1] * p[1] + m[4 * k + 2] * p[2] + m[4 * k + 3];
            block->rows[k][i] = fabs(moved) < FAR && (p[0] != 0 || p[1] != 0 || p[2] != 0) ? (float)moved : NAN;
        }
    }
    if (size == 8)
        return;
    for (int k = 0; k < 12; k++)
        f[k] = fabs(m[k]) < FAR ? (float)m[k] : NAN;
    for (int i = 0; i < count; i++, bytes += step)
        memcpy(xs + i, bytes + at[0], 4), memcpy(ys + i, bytes + at[1], 4), memcpy(zs + i, bytes + at[2], 4);
    for (int i = 0; i < count; i++) {
        float a = xs[i], b = ys[i], c = zs[i], x = f[0] * a + f[1] * b + f[2] * c + f[3];
        xs[i] = (a == 0) & (b == 0) & (c == 0) ? NAN : x;
        ys[i] = f[4] * a + f[5] * b + f[6] * c + f[7], zs[i] = f[8] * a + f[9] * b + f[10] * c + f[11];
    }
}

static void find_pixels(Block *block, float limit, int count) {
    for (int i = 0; i < count; i++) {
        float x = block->rows[0][i], y = block->rows[1][i], z = block->rows[2][i], level = x * x + y * y;
        float across = degrees(y, x) + 180, up = 2 * degrees(z, sqrtf(level)) + 180;
        int32_t pixel = (int32_t)(up < ROWS - 1 ? up : ROWS - 1) * COLUMNS + (int32_t)(across < COLUMNS - 1 ? across : COLUMNS - 1);
        block->pixels[i] = (block->rows[3][i] = level + z * z) < limit ? pixel : -1;
    }
}

const char *project(const Array *arrays, const double *numbers) {
    const uint8_t *data = arrays[0].data;
    const double *m = arrays[1].data, farthest = numbers[8];
    double *points = arrays[2].data;
    int64_t *counts = arrays[3].data;
    for (int i = 0; i < 8; i++)
        if (!(numbers[i] >= 0 && numbers[i] < FAR))
            return BAD_NUMBER;
    Index rows = (Index)numbers[0], columns = (Index)numbers[1], row_step = (Index)numbers[2], step = (Index)numbers[3];
    Index size = (Index)numbers[4], at[3] = {(Index)numbers[5], (Index)numbers[6], (Index)numbers[7]};
    double total = (double)rows * (double)columns, last = most(most((double)at[0], (double)at[1]), (double)at[2]);
    if ((size != 4 && size != 8) || !is_size(farthest) || total > FAR)
        return BAD_NUMBER;
    last += (double)(rows - 1) * (double)row_step + (double)(columns - 1) * (double)step + (double)size;
    if ((total > 0 && last > (double)arrays[0].count) || arrays[1].count != 12 || arrays[3].count != 2 ||
        (double)arrays[2].count < 5 * least(total, COLUMNS * ROWS))
        return BAD_LENGTH;
    int32_t *taken = zeros(COLUMNS * ROWS, sizeof(int32_t)), count = 0; /* one more than the index of each pixel's point */
    if (!taken)
        return NO_MEMORY;
    Block block;
    counts[1] = 0;
    for (Index row = 0; row < rows; row++)
        for (Index column = 0; column < columns; column += BLOCK) {
            int number = columns - column < BLOCK ? (int)(columns - column) : BLOCK;
            read_block(&block, data + row * row_step + column * step, at, step, size, m, number);
            find_pixels(&block, (float)(farthest * farthest), number);
            for (int first = 0, end; first < number; first = end) { /* a run of points in one pixel */
                int32_t pixel = block.pixels[first];
                float square = block.rows[3][first];
                int best = first;
                for (end = first + 1; end < number && block.pixels[end] == pixel; end++)
                    best = block.rows[3][end] < square ? end : best, square = block.rows[3][end] < square ? block.rows[3][end] : square;
                if (pixel < 0)
                    continue;
                int is_new = !taken[pixel];
                double *point = points + 5 * ((is_new ? taken[pixel] = ++count : taken[pixel]) - 1);
                if (is_new || square < point[0] * point[0] + point[1] * point[1] + point[2] * point[2])
                    point[0] = block.rows[0][best], point[1] = block.rows[1][best], point[2] = block.rows[2][best];
                point[3] = (is_new ? 0 : point[3]) + end - first, point[4] = pixel, counts[1] += end - first;
            }
        }
    counts[0] = count;
    free(taken);
    return NULL;
}

typedef struct {
    double bearing, elevation, range, echoed;
} Ray;

static Ray aimed(const double *origin, const double *xy, double height) {
    double x = xy[0] - origin[0], y = xy[1] - origin[1], z = height - origin[2], level = sqrt(x * x + y * y);
    if (!is_place(x, y, z))
        return (Ray){.range = -1};
    return (Ray){angle(y, x), z == 0 ? 0 : angle(z, level), z == 0 ? level : sqrt(level * level + z * z), 0};
}

/* Rays are sorted into buckets a degree wide, a column of `rows` of them after another. */
static Index column_of(double bearing) { return (Index)((bearing + 3 * PI) * (1 / DEGREE)); }
static Index row_of(double elevation, Index rows) { return (Index)least(most(elevation * (1 / PI) + 0.5, 0) * (double)rows, (double)rows - 1); }
static Index bucket_of(Ray ray, Index rows) { return column_of(ray.bearing) % COLUMNS * rows + row_of(ray.elevation, rows); }

const char *aim(const Array *arrays, const double *numbers) {
    const double *ends = arrays[0].data, *heights = arrays[1].data;
    const uint8_t *echoed = arrays[2].data;
    int64_t *starts = arrays[4].data;
    Index count = arrays[1].count, rows = arrays[4].count / COLUMNS;
    if (arrays[0].count != 2 * count || arrays[2].count != count || arrays[3].count != 4 * count || rows < 1 || arrays[4].count != COLUMNS * rows + 2)
        return BAD_LENGTH;
    Ray *rays = zeros(count, sizeof(Ray)), *sorted = arrays[3].data;
    if (!rays)
        return NO_MEMORY;
    memset(starts, 0, (size_t)arrays[4].count * sizeof *starts);
    for (Index r = 0; r < count; r++)
        rays[r] = aimed(numbers, ends + 2 * r, heights[r]), rays[r].echoed = echoed[r], starts[2 + bucket_of(rays[r], rows)]++;
    for (Index bucket = 0; bucket < COLUMNS * rows; bucket++)
        starts[bucket + 2] += starts[bucket + 1];
    for (Index r = 0; r < count; r++)
        sorted[starts[bucket_of(rays[r], rows) + 1]++] = rays[r];
    free(rays);
    return NULL;
}

const char *trace(const Array *arrays, const double *numbers) {
    const Ray *rays = arrays[0].data;
    const int64_t *starts = arrays[1].data;
    const double *xy = arrays[2].data, *z = arrays[3].data, width = numbers[3], spread = numbers[4], graze = numbers[5], tolerance = numbers[6];
    double *beyond = arrays[4].data;
    uint8_t *flags = arrays[5].data;
    int64_t *agreeing = arrays[6].data;
    Index count = arrays[0].count / 4, places = arrays[3].count, rows = arrays[1].count / COLUMNS;
    if (rows < 1 || arrays[1].count != COLUMNS * rows + 2 || arrays[2].count != 2 * places || arrays[4].count != places ||
        arrays[5].count != places || arrays[6].count != places)
        return BAD_LENGTH;
    if (!is_size(width) || !(spread >= 0 && spread <= PI / 4))
        return BAD_NUMBER;
    for (Index p = 0; p < places; p++) {
        Ray to = aimed(numbers, xy + 2 * p, z[p]);
        double window = least(most(width / most(to.range, 1e-9), spread), PI / 4), shortest = INFINITY;
        Index bottom = row_of(to.elevation - window, rows), top = row_of(to.elevation + window, rows), agreed = 0;
        int found = 0;
        for (Index column = column_of(to.bearing - window), last = to.range < 0 ? -1 : column_of(to.bearing + window); column <= last; column++) {
            const int64_t *buckets = starts + column % COLUMNS * rows;
            for (int64_t r = buckets[bottom] > 0 ? buckets[bottom] : 0; r < buckets[top + 1] && r < count; r++) {
                double left = rays[r].bearing - to.bearing, up = rays[r].elevation - to.elevation;
                left += left > PI ? -2 * PI : left < -PI ? 2 * PI : 0;
                int counts = (rays[r].range >= 0) & (fabs(left) <= window) & (fabs(up) <= window), echoed = rays[r].echoed > 0;
                shortest = least(shortest, counts ? rays[r].range : INFINITY);
                agreed += counts & echoed & (fabs(rays[r].range - to.range) < tolerance);
                found |= counts * ((left >= -1e-4) * LEFT | (left <= 1e-4) * RIGHT | (up >= -1e-4) * ABOVE | (up <= 1e-4) * BELOW |
                                   (fabs(up) * to.range <= graze) * (PIERCED | !echoed * SILENT));
            }
        }
        beyond[p] = found ? shortest - to.range : NAN, flags[p] = (uint8_t)found, agreeing[p] = agreed;
    }
    return NULL;
}
