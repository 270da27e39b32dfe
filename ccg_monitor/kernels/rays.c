/* A sensor's rays: smoothing a scan, thinning a cloud to one ray a pixel, and finding the rays that pass a place. */
#include "kernels.h"

#define COLUMNS 360
#define ROWS 360
#define DEGREE (PI / 180)
#define MOST_NEIGHBOURS 10
#define BLOCK 256 /* points */
#define LANES 4

const char *smooth(const Array *arrays, const double *numbers) {
    const double *ranges = arrays[0].data, step = numbers[0], noise = numbers[1], width = numbers[2];
    double *fitted = arrays[1].data;
    Index count = arrays[0].count;
    if (arrays[1].count != count)
        return BAD_LENGTH;
    if (!is_size(step) || !is_size(noise) || !is_size(width))
        return BAD_NUMBER;
    struct { double total, moment; } *sums = scratch(count, sizeof *sums); /* of a surface's reciprocals before each beam */
    if (!sums)
        return NO_MEMORY;
    for (Index start = 0, end; start < count; start = end) {
        end = start + 1;
        while (end < count && ranges[start] > 0 && ranges[end] > 0 &&
               fabs(ranges[end] - ranges[end - 1]) < 7 * noise + 2 * step * ranges[end])
            end++;
        sums[0].total = sums[0].moment = 0;
        for (Index i = 0; i < end - start; i++)
            fitted[start + i] = 1 / ranges[start + i], sums[i + 1].total = sums[i].total + fitted[start + i],
            sums[i + 1].moment = sums[i].moment + (double)i * fitted[start + i];
        for (Index i = 0, beams = end - start; i < beams; i++) {
            double own = ranges[start + i];
            Index half = beams > 2 ? (Index)least(width / step * fitted[start + i] + 0.5, MOST_NEIGHBOURS) : 0;
            Index size = 2 * half + 1 < beams ? 2 * half + 1 : beams, first = i < half ? 0 : i - half + size > beams ? beams - size : i - half;
            double n = (double)size, middle = (double)first + (n - 1) / 2, total = sums[first + size].total - sums[first].total;
            double moment = sums[first + size].moment - sums[first].moment - middle * total;
            double range = (n * n * n - n) / (total * (n * n - 1) + 12 * moment * ((double)i - middle));
            fitted[start + i] = half && fabs(range - own) < 4.5 * noise ? range : own;
        }
    }
    free(sums);
    return NULL;
}

/* As `angle`, in degrees and single precision, so that the compiler can do several at once. */
static inline float degrees(float y, float x) {
    float ax = fabsf(x), ay = fabsf(y), larger = ax > ay ? ax : ay, t = (ax < ay ? ax : ay) / (larger + 1e-30f), s = t * t;
    float a = t * ((57.294477f - s * 19.057921f) + s * s * ((11.089223f - s * 6.671112f) + s * s * (3.016813f - s * 0.671575f)));
    a = ay > ax ? 90 - a : a;
    a = x < 0 ? 180 - a : a;
    return y < 0 ? -a : a;
}

/* Rows of x, y and z, and the pixel of each point: -1 for one that is not valid. */
typedef struct {
    float rows[3][BLOCK];
    int32_t pixels[BLOCK];
    uint32_t keys[BLOCK]; /* the bits of its squared range, which rank as that does, but for the last byte: its index */
} Block;

WIDE static void read_block(Block *block, const uint8_t *bytes, const Index *at, Index step, Index size, const double *m, int count) {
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
    const uint8_t *x_at = bytes + at[0], *y_at = bytes + at[1], *z_at = bytes + at[2];
    for (Index i = 0; i < count; i++)
        memcpy(xs + i, x_at + i * step, 4), memcpy(ys + i, y_at + i * step, 4), memcpy(zs + i, z_at + i * step, 4);
    for (int i = 0; i < count; i++) {
        float a = xs[i], b = ys[i], c = zs[i], x = f[0] * a + f[1] * b + f[2] * c + f[3];
        xs[i] = ((a == 0) & (b == 0) & (c == 0)) ? NAN : x;
        ys[i] = f[4] * a + f[5] * b + f[6] * c + f[7], zs[i] = f[8] * a + f[9] * b + f[10] * c + f[11];
    }
}

WIDE static void find_pixels(Block *block, float limit, int count) {
    for (int i = 0; i < count; i++) {
        float x = block->rows[0][i], y = block->rows[1][i], z = block->rows[2][i], level = x * x + y * y, square = level + z * z;
        float across = degrees(y, x) + 180, up = 2 * degrees(z, sqrtf(level)) + 180;
        int32_t pixel = (int32_t)(up < ROWS - 1 ? up : ROWS - 1) * COLUMNS + (int32_t)(across < COLUMNS - 1 ? across : COLUMNS - 1);
        uint32_t bits;
        memcpy(&bits, &square, sizeof bits);
        block->pixels[i] = square < limit ? pixel : -1, block->keys[i] = bits / BLOCK * BLOCK + (uint32_t)i;
    }
}

const char *project(const Array *arrays, const double *numbers) {
    const uint8_t *data = arrays[0].data;
    const double *m = arrays[1].data, farthest = numbers[8];
    Point *places = arrays[2].data;
    double *rises = arrays[3].data;
    int64_t *sizes = arrays[4].data, *pixels = arrays[5].data, *counts = arrays[6].data;
    for (int i = 0; i < 8; i++)
        if (!(numbers[i] >= 0 && numbers[i] < FAR))
            return BAD_NUMBER;
    Index rows = (Index)numbers[0], columns = (Index)numbers[1], row_step = (Index)numbers[2], step = (Index)numbers[3];
    Index size = (Index)numbers[4], at[3] = {(Index)numbers[5], (Index)numbers[6], (Index)numbers[7]}, kept = arrays[3].count;
    double total = (double)rows * (double)columns, last = most(most((double)at[0], (double)at[1]), (double)at[2]);
    if ((size != 4 && size != 8) || !is_size(farthest) || total > FAR)
        return BAD_NUMBER;
    last += (double)(rows - 1) * (double)row_step + (double)(columns - 1) * (double)step + (double)size;
    if ((total > 0 && last > (double)arrays[0].count) || arrays[1].count != 12 || arrays[6].count != 2 ||
        (double)kept < least(total, COLUMNS * ROWS) || arrays[2].count != 2 * kept || arrays[4].count != kept || arrays[5].count != kept)
        return BAD_LENGTH;
    int32_t *taken = zeros(COLUMNS * ROWS + kept, sizeof(int32_t)), count = 0; /* one more than the index of each pixel's point */
    if (!taken)
        return NO_MEMORY;
    uint32_t *keys = (uint32_t *)taken + COLUMNS * ROWS;
    Block block;
    Index valid = 0;
    for (Index row = 0; row < rows; row++)
        for (Index column = 0; column < columns; column += BLOCK) {
            int number = columns - column < BLOCK ? (int)(columns - column) : BLOCK, runs = 0, ends[BLOCK + 1];
            uint32_t best = UINT32_MAX, bests[BLOCK + 1];
            read_block(&block, data + row * row_step + column * step, at, step, size, m, number);
            find_pixels(&block, (float)(farthest * farthest), number);
            for (int i = 0, pixel = -2; i < number; pixel = block.pixels[i++]) { /* runs of points in one pixel, without a branch */
                int is_first = block.pixels[i] != pixel;
                best |= -(uint32_t)is_first, runs += is_first;
                bests[runs] = best = block.keys[i] < best ? block.keys[i] : best, ends[runs] = i + 1;
            }
            for (int run = 1, first = 0; run <= runs; first = ends[run++]) {
                int32_t pixel = block.pixels[first], i = (int32_t)(bests[run] % BLOCK);
                if (pixel < 0)
                    continue;
                if (!taken[pixel])
                    keys[count] = UINT32_MAX, sizes[count] = 0, pixels[count] = pixel, taken[pixel] = ++count;
                Index p = taken[pixel] - 1;
                if (bests[run] < keys[p])
                    keys[p] = bests[run], places[p] = CMPLX(block.rows[0][i], block.rows[1][i]), rises[p] = block.rows[2][i];
                sizes[p] += ends[run] - first, valid += ends[run] - first;
            }
        }
    counts[0] = count, counts[1] = valid;
    free(taken);
    return NULL;
}

/* Rows of bearings (0 to 360°), elevations and ranges. A place that is none has the range -1. */
WIDE static float *aimed(const double *origin, const double *xy, const double *heights, Index count) {
    float *rows = scratch(3 * count, sizeof(float));
    for (Index i = 0; rows && i < count; i++) {
        double a = xy[2 * i] - origin[0], b = xy[2 * i + 1] - origin[1], c = heights[i] - origin[2];
        rows[i] = (float)a, rows[count + i] = (float)b, rows[2 * count + i] = (float)c;
    }
    for (Index i = 0; rows && i < count; i++) {
        float x = rows[i], y = rows[count + i], z = rows[2 * count + i], level = x * x + y * y, range = sqrtf(level + z * z);
        float bearing = degrees(y, x) + 180, elevation = degrees(z, sqrtf(level));
        rows[i] = range < (float)FAR ? bearing : 0, rows[count + i] = range < (float)FAR ? elevation : 0, rows[2 * count + i] = range < (float)FAR ? range : -1;
    }
    return rows;
}

/* Rays are sorted into buckets a degree wide, a column of `rows` of them after another. `span` is the elevation at
 * which the rows begin, and how many there are to a degree. */
static Index row_of(double elevation, const double *span, Index rows) { return (Index)least(most((elevation - span[0]) * span[1], 0), (double)rows - 1); }

const char *aim(const Array *arrays, const double *numbers) {
    const uint8_t *echoed = arrays[2].data;
    float *sorted = arrays[3].data;
    int32_t *starts = arrays[4].data;
    double *span = arrays[5].data, top = -90;
    Index count = arrays[1].count, rows = arrays[4].count / COLUMNS, width = count + LANES;
    if (arrays[0].count != 2 * count || arrays[2].count != count || arrays[3].count != 4 * width || rows < 1 || arrays[4].count != COLUMNS * rows + 2 ||
        arrays[5].count != 2 || count > INT32_MAX / 2 || rows > ROWS)
        return BAD_LENGTH;
    float *rays = aimed(numbers, arrays[0].data, arrays[1].data, count);
    int32_t *buckets = scratch(count, sizeof(int32_t));
    if (!rays || !buckets)
        return free(rays), free(buckets), NO_MEMORY;
    memset(starts, 0, (size_t)arrays[4].count * sizeof *starts), memset(sorted, 0, (size_t)arrays[3].count * sizeof *sorted), span[0] = 90;
    for (Index r = 0; r < count; r++)
        span[0] = least(span[0], rays[count + r]), top = most(top, rays[count + r]);
    span[1] = (double)rows / most(top - span[0], 1e-3);
    for (Index r = 0; r < count; r++) {
        buckets[r] = (int32_t)((Index)least(rays[r], COLUMNS - 1) * rows + row_of(rays[count + r], span, rows));
        starts[buckets[r] + 2] += rays[2 * count + r] >= 0;
    }
    for (Index bucket = 0; bucket < COLUMNS * rows; bucket++)
        starts[bucket + 2] += starts[bucket + 1];
    for (Index r = 0; r < count; r++)
        if (rays[2 * count + r] >= 0) {
            float *ray = sorted + starts[buckets[r] + 1]++;
            ray[0] = rays[r], ray[width] = rays[count + r], ray[2 * width] = rays[2 * count + r], ray[3 * width] = echoed[r];
        }
    free(rays), free(buckets);
    return NULL;
}

/* What every processor works on at once. A comparison gives -1 where it holds. */
typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t Masks __attribute__((vector_size(4 * LANES)));

static inline Floats size_of(Floats values) { return (Floats)((Masks)values & INT32_MAX); }

const char *trace(const Array *arrays, const double *numbers) {
    const float *rays = arrays[0].data, same = (float)(1e-4 / DEGREE), tolerance = (float)numbers[6];
    const int32_t *starts = arrays[1].data;
    const double *span = arrays[2].data, width = numbers[3] / DEGREE, spread = numbers[4] / DEGREE, graze = numbers[5] / DEGREE;
    double *beyond = arrays[5].data;
    uint8_t *flags = arrays[6].data;
    int64_t *agreeing = arrays[7].data;
    Index stride = arrays[0].count / 4, places = arrays[4].count, rows = arrays[1].count / COLUMNS;
    if (rows < 1 || arrays[1].count != COLUMNS * rows + 2 || arrays[2].count != 2 || arrays[3].count != 2 * places || arrays[5].count != places ||
        arrays[6].count != places || arrays[7].count != places)
        return BAD_LENGTH;
    if (!is_size(numbers[3]) || !(spread >= 0 && numbers[4] <= PI / 4))
        return BAD_NUMBER;
    float *to = aimed(numbers, arrays[3].data, arrays[4].data, places);
    if (!to)
        return NO_MEMORY;
    for (Index p = 0; p < places; p++) {
        float bearing = to[p], elevation = to[places + p], range = to[2 * places + p];
        double inverse = 1 / most(range, 1e-9);
        float window = (float)least(most(width * inverse, spread), 45), level = (float)(graze * inverse);
        Index bottom = row_of(elevation - window, span, rows), top = row_of(elevation + window, span, rows) + 1;
        Index last = range < 0 ? -1 : (Index)(bearing + window + COLUMNS);
        Masks found = {0}, agreed = {0}, shortest = found + INT32_MAX; /* the bits of a range rank as it does */
        for (Index column = (Index)(bearing - window + COLUMNS), next; column <= last; column = next) {
            Index turns = (column >= COLUMNS) + (column >= 2 * COLUMNS), wrap = (turns + 1) * COLUMNS;
            next = top - bottom < rows ? column + 1 : last < wrap ? last + 1 : wrap; /* whole columns follow each other */
            Index r = starts[(column - turns * COLUMNS) * rows + bottom], end = starts[(next - 1 - turns * COLUMNS) * rows + top];
            float ahead = bearing - (float)((turns - 1) * COLUMNS);
            for (; r < end && r >= 0 && r + LANES <= stride; r += LANES) {
                Floats left = *(const Floats *)(rays + r) - ahead, up = *(const Floats *)(rays + stride + r) - elevation;
                Floats own = *(const Floats *)(rays + 2 * stride + r);
                Masks echoed = *(const Floats *)(rays + 3 * stride + r) > 0;
                Masks counts = ((Masks){0, 1, 2, 3} < (int32_t)(end - r)) & (size_of(left) <= window) & (size_of(up) <= window);
                shortest ^= (shortest ^ (Masks)own) & counts & ((Masks)own < shortest);
                agreed -= counts & echoed & (size_of(own - range) < tolerance);
                found |= counts & (((left >= -same) & LEFT) | ((left <= same) & RIGHT) | ((up >= -same) & ABOVE) | ((up <= same) & BELOW) |
                                   ((size_of(up) <= level) & (PIERCED | (~echoed & SILENT))));
            }
        }
        Floats ends = (Floats)shortest; /* NaN in a lane without a ray */
        flags[p] = (uint8_t)(found[0] | found[1] | found[2] | found[3]), agreeing[p] = agreed[0] + agreed[1] + agreed[2] + agreed[3];
        beyond[p] = flags[p] ? least(ends[0], least(ends[1], least(ends[2], least(ends[3], INFINITY)))) - range : NAN;
    }
    free(to);
    return NULL;
}
