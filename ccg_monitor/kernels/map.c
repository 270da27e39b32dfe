/* A view and the map: the surfaces to register by, the cells that its rays pass through, and the space that it frees. */
#include "kernels.h"

const char *patches(const Array *arrays, const double *numbers) {
    const Point *points = arrays[0].data;
    const double size = numbers[0], spread = numbers[1], flatness = numbers[2];
    Point *places = arrays[1].data, *normals = arrays[2].data;
    Index count = arrays[0].count / 2, made = 0, kept = 0;
    if (arrays[1].count != 2 * count || arrays[2].count != 2 * count || arrays[3].count != 1)
        return BAD_LENGTH;
    struct { Point sum; double count, along; int is_joined; } *all = zeros(count, sizeof *all);
    if (!all)
        return NO_MEMORY;
    for (Index p = 0, first = 0; p < count; p++) {
        int is_joined = p && length(points[p] - points[p - 1]) <= size / 2 + spread * length(points[p]);
        first = is_joined ? first : p;
        double along = (double)whole(most(least(length(points[p] - points[first]) / size, FAR), 0));
        if (!is_joined || along != all[made - 1].along)
            all[made].along = along, all[made++].is_joined = is_joined;
        all[made - 1].sum += points[p], all[made - 1].count++;
    }
    for (Index i = 0; i < made; i++) {
        Index a = i - all[i].is_joined, b = i + all[i + 1].is_joined;
        Point mean = all[i].sum / all[i].count, before = all[a].sum / all[a].count, chord = all[b].sum / all[b].count - before;
        int is_flat = fabs(cross(unit(chord), mean - before)) < flatness && length(chord) > size / 2;
        if (is_flat || (a == b && all[i].count > 1))
            places[kept] = mean, normals[kept++] = is_flat ? left_of(unit(chord)) : 0;
    }
    *(int64_t *)arrays[3].data = kept;
    free(all);
    return NULL;
}

typedef struct {
    double x, y, height, evidence, weight, blur, born, time, lapse, expiry;
    int64_t sensor, track;
    uint8_t missed, blocking, walked;
} Cell;

#define DOUBLES ((Index)(sizeof(Cell) / sizeof(double)))

enum { GONE = 1, CLEARED = 2, RENEWABLE = 4, INSIDE = 8 };

const char *weaken(const Array *arrays, const double *numbers) {
    const double *beyond = arrays[1].data, time = numbers[3], tolerance = numbers[4], nearest = numbers[5], farthest = numbers[6];
    const double lowest = numbers[7], highest = numbers[8], memory = numbers[9], patience = numbers[10], miss = numbers[11], free_odds = numbers[12];
    const uint8_t *flags = arrays[2].data, *sheltered = arrays[4].data;
    const int64_t *agreeing = arrays[3].data;
    uint8_t *fates = arrays[5].data;
    Index count = arrays[1].count;
    if (arrays[0].count != DOUBLES * count || arrays[2].count != count || arrays[3].count != count ||
        arrays[4].count != count || arrays[5].count != count)
        return BAD_LENGTH;
    for (Index c = 0; c < count; c++) {
        Cell *cell = (Cell *)arrays[0].data + c;
        double range = length(CMPLX(cell->x - numbers[0], cell->y - numbers[1])), age = time - cell->time;
        int is_inside = nearest > 0 && range < nearest + tolerance, is_silent = flags[c] & SILENT, is_solid = cell->weight == 1;
        int is_missed = flags[c] & PIERCED && beyond[c] > tolerance && range < farthest && cell->height >= lowest && cell->height <= highest &&
                        (cell->blocking || !is_inside) && !(is_silent && sheltered[c]), was_occupied = cell->evidence > 0;
        double doubtful = least(most(4 * cell->lapse, least(cell->time - cell->born, patience / 4)), patience);
        double evidence = cell->evidence + miss * cell->weight * is_missed;
        cell->evidence = was_occupied && age <= most(doubtful * (is_silent || !is_solid), memory) ? most(evidence, 1e-6) : evidence;
        cell->missed = cell->missed || is_missed;
        int is_gone = (cell->evidence <= 0 && ((is_solid && is_missed) || evidence <= free_odds || age > patience)) ||
                      (cell->missed && (cell->blur > numbers[13] || !is_solid) && age > numbers[14]);
        int is_far = range > numbers[15] && ((double)cell->sensor == numbers[2] || age > patience);
        int is_amid = (flags[c] & (LEFT | RIGHT | ABOVE | BELOW)) == (LEFT | RIGHT | ABOVE | BELOW) && agreeing[c] > 0;
        fates[c] = (uint8_t)((is_gone || is_far) * GONE | (is_gone && was_occupied) * CLEARED | (is_amid && !is_inside) * RENEWABLE | is_inside * INSIDE);
    }
    return NULL;
}

const char *strengthen(const Array *arrays, const double *numbers) {
    const Cell *cells = arrays[0].data;
    const int64_t *found = arrays[1].data, *company = arrays[4].data;
    const Point *places = arrays[2].data;
    const double *heights = arrays[3].data, time = numbers[2], blur = numbers[3], speck = numbers[4], fading = numbers[5];
    Index count = arrays[1].count, known = arrays[0].count / DOUBLES;
    if (arrays[2].count != 2 * count || arrays[3].count != count || arrays[4].count != count || arrays[5].count != DOUBLES * count)
        return BAD_LENGTH;
    for (Index h = 0; h < count; h++) {
        Cell *hit = (Cell *)arrays[5].data + h;
        Point offset = places[h] - place_of(numbers);
        *hit = found[h] >= 0 && found[h] < known ? cells[found[h]] : (Cell){.born = time};
        hit->lapse = most(hit->lapse * fading, hit->missed && hit->evidence > 0 ? time - hit->time : 0);
        hit->x = creal(places[h]), hit->y = cimag(places[h]), hit->height = heights[h], hit->time = time, hit->expiry = INFINITY;
        hit->missed = hit->blocking = 0, hit->blur = blur * dot(offset, offset), hit->weight = least((double)company[h] * speck, 1);
        hit->evidence = least(hit->evidence + hit->weight, numbers[6]);
    }
    return NULL;
}

const char *merge(const Array *arrays, const double *numbers) {
    const Cell *cells = arrays[0].data;
    const uint8_t *is_gone = arrays[1].data;
    Cell *merged = arrays[3].data;
    Index old = arrays[1].count, new = arrays[2].count / DOUBLES, count = 0, kept = 0;
    if (arrays[0].count != DOUBLES * old || arrays[3].count != DOUBLES * (old + new) || arrays[4].count != 1)
        return BAD_LENGTH;
    for (Index c = 0; c < old; c++)
        merged[count] = cells[c], count += !is_gone[c];
    for (Index h = 0; h < new; h++)
        merged[count++] = ((const Cell *)arrays[2].data)[h];
    uint8_t *is_last = scratch(count, 1);
    const double *rows = arrays[3].data;
    const char *error = is_last ? last_in_cells((Spread){rows, rows + 2 * !!count, DOUBLES, DOUBLES}, count, numbers, is_last) : NO_MEMORY;
    for (Index c = 0; c < count && !error; kept += is_last[c++])
        merged[kept] = merged[c];
    *(int64_t *)arrays[4].data = kept;
    return free(is_last), error;
}

enum { FREE = 1, WATCHED = 2, GUARDED = 4 };

const char *wedges(const Array *arrays, const double *numbers) {
    const double *bearings = arrays[0].data, *reach = arrays[1].data, widest = numbers[4], farthest = numbers[5];
    const uint8_t *silent = arrays[2].data;
    const Point *places = arrays[3].data;
    uint8_t *found = arrays[4].data;
    Index beams = arrays[0].count, count = arrays[4].count;
    if (arrays[1].count != beams || arrays[2].count != beams || arrays[3].count != 2 * count)
        return BAD_LENGTH;
    double per_radian = beams ? (double)(beams - 1) / (bearings[beams - 1] - bearings[0]) : 0;
    for (Index p = 0; p < count; p++) {
        Point offset = places[p] - CMPLX(numbers[0], numbers[1]);
        found[p] = 0;
        if (!beams || !is_place(creal(offset), cimag(offset), 0))
            continue;
        double turn = angle(cimag(offset), creal(offset)) - bearings[0], bearing = bearings[0] + turn - 2 * PI * (double)whole(most(least(turn / (2 * PI), FAR), -FAR));
        Index right = (Index)least(most((bearing - bearings[0]) * per_radian, 0), (double)beams - 1); /* if they are evenly spaced */
        if (!(bearings[right] <= bearing && (right + 1 == beams || bearing < bearings[right + 1]))) {
            right = 0;
            for (Index span = beams, half; (half = span / 2); span -= half)
                right += bearings[right + half] <= bearing ? half : 0;
        }
        Index left = right + 1 < beams ? right + 1 : 0;
        int is_bridged = (left || numbers[6] > 0) && bearings[left] + (left ? 0 : 2 * PI) - bearings[right] < widest;
        double range = length(offset), end = is_bridged ? least(least(reach[right], reach[left]), farthest) : 0;
        double start = silent[right] || silent[left] ? numbers[3] : numbers[2];
        found[p] = (uint8_t)((range >= start && range < end) * FREE | (end > 0) * WATCHED | (end > 0 && range < numbers[3]) * GUARDED);
    }
    return NULL;
}
