/* The ground under a cloud, sector by sector, and where it ends, column by column. */
#include "kernels.h"

#define BINS 100
#define BIN 0.1      /* metres of range */
#define STRETCH 0.35 /* metres, and */
#define SAMPLES 4    /* bins, that make a line */
#define CHORD 1.0    /* metres of the nearest ground that tell its tilt */
#define VOIDS 3      /* in a row, that are no speckle */
#define ROUGH 0.015  /* metres by which they may be off it, as a deviation */
#define COLUMNS 360
#define ROWS 360

enum { VOID, FLOOR, OBSTACLE, SUNK, OVERHEAD };
enum { WHOLE, HOLE, BRINK, DROP };

typedef struct {
    double range, height, slope;
} Line;

static double at(Line line, double range) { return line.height + line.slope * (range - line.range); }

/* Fit the lowest points from one bin on. The slope is NaN if they are too few or on no line. */
static Line fitted(const double *ranges, const double *heights, int first) {
    double n = 0, r = 0, z = 0, rr = 0, rz = 0, zz = 0, span = 0;
    for (int bin = first; bin < BINS && (n < SAMPLES || span < STRETCH); bin++)
        if (heights[bin] < FAR) {
            double rise = heights[bin] - heights[first];
            span = ranges[bin] - ranges[first];
            n++, r += span, z += rise, rr += span * span, rz += span * rise, zz += rise * rise;
        }
    double slope = (rz - r * z / n) / most(rr - r * r / n, 1e-12), misfit = zz - z * z / n - slope * (rz - r * z / n);
    int is_line = n >= SAMPLES && span >= STRETCH && misfit < ROUGH * ROUGH * (n - 2);
    return (Line){ranges[first], heights[first] + (z - slope * r) / n, is_line ? slope : NAN};
}

const char *ground(const Array *arrays, const double *numbers) {
    const int64_t *sectors = arrays[0].data;
    const double *ranges = arrays[1].data, *heights = arrays[2].data, *tilts = arrays[3].data, *levels = arrays[4].data;
    const double base = numbers[0], steepest = numbers[1], step = numbers[2];
    double *grounds = arrays[5].data, *firsts = arrays[6].data;
    Index count = arrays[0].count, number = arrays[3].count;
    if (arrays[1].count != count || arrays[2].count != count || arrays[4].count != number || arrays[5].count != count ||
        arrays[6].count != 3 * number)
        return BAD_LENGTH;
    for (Index p = 0; p < count; p++)
        if (sectors[p] < 0 || sectors[p] >= number || !(ranges[p] >= 0))
            return BAD_NUMBER;
    struct {
        double ranges[BINS], heights[BINS];
        Line lines[BINS];
    } *profiles = malloc(((size_t)number + 1) * sizeof *profiles);
    if (!profiles)
        return NO_MEMORY;
    for (Index s = 0; s < number; s++)
        for (int bin = 0; bin < BINS; bin++)
            profiles[s].heights[bin] = FAR;
    for (Index p = 0; p < count; p++) {
        int bin = (int)least(ranges[p] * (1 / BIN), BINS);
        if (bin < BINS && heights[p] < profiles[sectors[p]].heights[bin] && heights[p] > -FAR)
            profiles[sectors[p]].heights[bin] = heights[p], profiles[sectors[p]].ranges[bin] = ranges[p];
    }
    for (Index s = 0; s < number; s++) {
        Line line = {0, base, tilts[s]};
        double *first = firsts + 3 * s, begins = FAR, rise = 0, run = 0;
        first[0] = first[1] = NAN;
        for (int bin = 0; bin < BINS; profiles[s].lines[bin++] = line) {
            if (profiles[s].heights[bin] == FAR)
                continue;
            double range = profiles[s].ranges[bin], height = profiles[s].heights[bin];
            Line next = fitted(profiles[s].ranges, profiles[s].heights, bin);
            double before = at(next, line.range) - line.height, here = next.height - at(line, range);
            int is_gentle = least(least(fabs(next.slope), fabs(next.slope - tilts[s])), fabs(next.slope - levels[s])) <= steepest;
            if (is_gentle && isnan(first[0]))
                first[0] = at(next, 0), first[1] = next.slope;
            if (is_gentle && (least(fabs(before), fabs(here)) <= step || before * here < 0))
                line = next;
            else {
                Line level = {0, base, levels[s]}, flat = {0, base, 0}, best = line;
                if (line.range == 0) { /* nothing has shown yet which of these it is */
                    best = fabs(height - at(level, range)) < fabs(height - at(best, range)) ? level : best;
                    best = fabs(height - at(flat, range)) < fabs(height - at(best, range)) ? flat : best;
                }
                line = fabs(height - at(best, range)) <= step ? (Line){range, at(best, range), best.slope} : line;
            }
            if (line.range == range && range < (begins = least(begins, range)) + CHORD)
                rise += range * (height - base), run += range * range;
        }
        first[2] = run > 0 ? rise / run : NAN;
    }
    for (Index p = 0; p < count; p++)
        grounds[p] = at(profiles[sectors[p]].lines[(int)least(ranges[p] * (1 / BIN), BINS - 1)], least(ranges[p], BINS * BIN));
    free(profiles);
    return NULL;
}

const char *columns(const Array *arrays, const double *numbers) {
    const int64_t *pixels = arrays[0].data;
    const double *ranges = arrays[1].data, gap = numbers[0];
    const uint8_t *kinds = arrays[2].data;
    double *ends = arrays[3].data, *edges = arrays[4].data;
    uint8_t *endings = arrays[5].data;
    int64_t *nearest_hit = arrays[6].data;
    Index count = arrays[0].count, starts[ROWS + 2] = {0};
    if (arrays[1].count != count || arrays[2].count != count || arrays[3].count != COLUMNS || arrays[4].count != COLUMNS ||
        arrays[5].count != COLUMNS || arrays[6].count != COLUMNS)
        return BAD_LENGTH;
    for (Index p = 0; p < count; p++) {
        if (pixels[p] < 0 || pixels[p] >= COLUMNS * ROWS)
            return BAD_NUMBER;
        starts[pixels[p] / COLUMNS + 2]++;
    }
    Index *upwards = zeros(count, sizeof(Index));
    if (!upwards)
        return NO_MEMORY;
    for (int row = 0; row < ROWS; row++)
        starts[row + 2] += starts[row + 1];
    for (Index p = 0; p < count; p++)
        upwards[starts[pixels[p] / COLUMNS + 1]++] = p;
    struct {
        double floor, missing; /* the last range with ground, and the first after it at which there should have been some */
        int voids, is_below, is_done;
    } state[COLUMNS] = {{0}};
    for (int c = 0; c < COLUMNS; c++)
        ends[c] = edges[c] = 0, endings[c] = WHOLE, nearest_hit[c] = -1;
    for (Index i = 0; i <= count + COLUMNS - 1; i++) { /* after the rays, each column is closed */
        Index p = i < count ? upwards[i] : -1;
        int c = (int)(p < 0 ? i - count : pixels[p] % COLUMNS), kind = p < 0 ? OBSTACLE : kinds[p];
        double range = p < 0 ? INFINITY : ranges[p];
        if (p >= 0 && kind == OBSTACLE && (nearest_hit[c] < 0 || range < ranges[nearest_hit[c]]))
            nearest_hit[c] = p;
        if (state[c].is_done || kind >= OVERHEAD)
            continue;
        if (kind == VOID || kind == SUNK) {
            state[c].missing = state[c].voids++ ? state[c].missing : range;
            state[c].is_below |= kind == SUNK;
            continue;
        }
        double last = state[c].floor ? state[c].floor : state[c].missing;
        if (range - last > gap && (state[c].is_below || (state[c].floor && state[c].voids >= (kind == FLOOR ? 1 : VOIDS)))) {
            int ending = state[c].is_below ? DROP : kind == FLOOR ? HOLE : BRINK;
            ends[c] = endings[c] == WHOLE ? state[c].floor : ends[c];
            edges[c] = last, endings[c] = (uint8_t)ending, state[c].is_done = ending != HOLE;
        }
        state[c].voids = state[c].is_below = 0, state[c].is_done |= kind == OBSTACLE;
        state[c].floor = kind == FLOOR ? most(range, state[c].floor) : state[c].floor;
        ends[c] = endings[c] == WHOLE ? state[c].floor : ends[c];
        edges[c] = endings[c] <= HOLE ? state[c].floor : edges[c];
    }
    free(upwards);
    return NULL;
}
