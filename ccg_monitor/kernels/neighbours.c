/* Which points are near which, by a hash table of cells. */
#include "kernels.h"

typedef struct {
    int32_t *heads, *next; /* one more than the last point put into each slot, and than the one before each point */
    uint64_t mask;
} Table;

static int open_table(Table *table, Index count) {
    uint64_t slots = 16;
    while (slots < 4 * (uint64_t)count)
        slots *= 2;
    table->heads = count < INT32_MAX / 16 ? zeros((Index)slots + count, sizeof(int32_t)) : NULL;
    table->next = table->heads ? table->heads + slots : NULL, table->mask = slots - 1;
    return table->heads != NULL;
}

static int64_t cell(double coordinate, double per_metre) { return whole(coordinate * per_metre); }

static uint64_t hash(int64_t i, int64_t j, int64_t k) {
    return (uint64_t)i * 0x9E3779B97F4A7C15u + (uint64_t)j * 0xC2B2AE3D27D4EB4Fu + (uint64_t)k * 0x165667B19E3779F9u;
}

static int32_t *slot(const Table *table, uint64_t key) { return table->heads + ((key >> 32) & table->mask); }
static void put(const Table *table, int32_t *head, Index point) { table->next[point] = *head, *head = (int32_t)point + 1; }

const char *last_in_cells(Spread points, Index count, const double *sizes, uint8_t *is_last) {
    const double across = 1 / sizes[0], up = 1 / sizes[1];
    Table table;
    if (!is_size(sizes[0]) || !(sizes[1] >= 1e-6))
        return BAD_NUMBER;
    struct { int64_t i, j, k; } *cells = scratch(count, sizeof *cells);
    if (!cells || !open_table(&table, count))
        return free(cells), NO_MEMORY;
    for (Index p = count - 1; p >= 0; p--) {
        const double *xy = points.xy + p * points.xy_step, z = points.z[p * points.z_step];
        if (!(is_last[p] = (uint8_t)is_place(xy[0], xy[1], z)))
            continue;
        int64_t i = cells[p].i = cell(xy[0], across), j = cells[p].j = cell(xy[1], across), k = cells[p].k = cell(z, up);
        int32_t *head = slot(&table, hash(i, j, k)), q = *head - 1;
        while (q >= 0 && ((cells[q].i ^ i) | (cells[q].j ^ j) | (cells[q].k ^ k)))
            q = table.next[q] - 1;
        if ((is_last[p] = q < 0))
            put(&table, head, p);
    }
    free(cells), free(table.heads);
    return NULL;
}

const char *distinct(const Array *arrays, const double *numbers) {
    Index count = arrays[1].count;
    if (arrays[0].count != 2 * count || arrays[2].count != count)
        return BAD_LENGTH;
    return last_in_cells((Spread){arrays[0].data, arrays[1].data, 2, 1}, count, numbers, arrays[2].data);
}

const char *nearest(const Array *arrays, const double *numbers) {
    const double *xy = arrays[0].data, *z = arrays[1].data, *to_xy = arrays[2].data, *to_z = arrays[3].data;
    const double radius = numbers[0], per_metre = 0.5 / radius; /* so that a ball meets two cells along each axis */
    const double enough = numbers[1] * numbers[1];              /* the search ends at a target that is this near */
    int64_t *found = arrays[4].data;
    Index count = arrays[1].count, targets = arrays[3].count;
    Table table;
    if (arrays[0].count != 2 * count || arrays[2].count != 2 * targets || arrays[4].count != count)
        return BAD_LENGTH;
    if (!is_size(radius))
        return BAD_NUMBER;
    if (!open_table(&table, targets))
        return NO_MEMORY;
    double low = FAR, high = -FAR;
    for (Index q = 0; q < targets && count; q++)
        if (is_place(to_xy[2 * q], to_xy[2 * q + 1], to_z[q])) {
            put(&table, slot(&table, hash(cell(to_xy[2 * q], per_metre), cell(to_xy[2 * q + 1], per_metre), cell(to_z[q], per_metre))), q);
            low = least(low, to_z[q]), high = most(high, to_z[q]);
        }
    for (Index p = 0, last = 0; p < count; last = found[p] < 0 ? last : found[p], p++) {
        double x = xy[2 * p], y = xy[2 * p + 1], best = radius * radius;
        Index own = found[p] = -1;
        if (!is_place(x, y, z[p]))
            continue;
#define TRY(q) do { \
        double dx = to_xy[2 * q] - x, dy = to_xy[2 * q + 1] - y, dz = to_z[q] - z[p], square = dx * dx + dy * dy + dz * dz; \
        own = square < best ? q : own, best = least(square, best); } while (0)
        for (Index q = last; q < last + 3 && q < targets; q++) /* neighbours have neighbouring targets, which narrows the search */
            TRY(q);
        double reach = best < enough ? -1 : sqrt(best);
        for (int64_t k = cell(most(z[p] - reach, low), per_metre); reach > 0 && k <= cell(least(z[p] + reach, high), per_metre); k++)
            for (int64_t i = cell(x - reach, per_metre); i <= cell(x + reach, per_metre); i++)
                for (int64_t j = cell(y - reach, per_metre); j <= cell(y + reach, per_metre); j++)
                    for (Index q = *slot(&table, hash(i, j, k)) - 1; q >= 0 && best >= enough; q = table.next[q] - 1)
                        TRY(q);
        found[p] = own;
    }
    free(table.heads);
    return NULL;
}

static int64_t root(int64_t *parents, int64_t point) {
    while (parents[point] != point)
        point = parents[point] = parents[parents[point]];
    return point;
}

const char *cluster(const Array *arrays, const double *numbers) {
    const double *xy = arrays[0].data, link = numbers[0];
    int64_t *labels = arrays[1].data;
    Index count = arrays[1].count;
    Table table;
    if (arrays[0].count != 2 * count)
        return BAD_LENGTH;
    if (!is_size(link))
        return BAD_NUMBER;
    if (!open_table(&table, count))
        return NO_MEMORY;
    for (Index p = 0; p < count; p++) {
        double x = xy[2 * p], y = xy[2 * p + 1];
        labels[p] = p;
        if (!is_place(x, y, 0))
            continue;
        int64_t i = cell(x, 1 / link), j = cell(y, 1 / link);
        for (int near = 0; near < 9; near++)
            for (Index q = *slot(&table, hash(i + near / 3 - 1, j + near % 3 - 1, 0)) - 1; q >= 0; q = table.next[q] - 1) {
                double dx = xy[2 * q] - x, dy = xy[2 * q + 1] - y;
                if (dx * dx + dy * dy < link * link) {
                    int64_t a = root(labels, p), b = root(labels, q);
                    labels[a > b ? a : b] = a > b ? b : a;
                }
            }
        put(&table, slot(&table, hash(i, j, 0)), p);
    }
    for (Index p = 0; p < count; p++)
        labels[p] = root(labels, p);
    free(table.heads);
    return NULL;
}

const char *boxes(const Array *arrays, const double *numbers) {
    const Point *places = arrays[0].data;
    const int64_t *labels = arrays[1].data;
    double *low = arrays[2].data, *radii = arrays[3].data;
    Index count = arrays[3].count;
    (void)numbers;
    if (arrays[0].count != 2 * arrays[1].count || arrays[2].count != 2 * count)
        return BAD_LENGTH;
    double *high = scratch(2 * count, sizeof *high);
    if (!high)
        return NO_MEMORY;
    for (Index i = 0; i < 2 * count; i++)
        low[i] = INFINITY, high[i] = -INFINITY;
    for (Index p = 0; p < arrays[1].count; p++)
        for (Index axis = 0; axis < 2 && labels[p] >= 0 && labels[p] < count; axis++) {
            Index i = 2 * labels[p] + axis;
            double value = axis ? cimag(places[p]) : creal(places[p]);
            low[i] = least(value, low[i]), high[i] = most(value, high[i]);
        }
    for (Index i = 0; i < 2 * count; i += 2)
        radii[i / 2] = length(place_of(high + i) - place_of(low + i)) / 2, low[i] = (low[i] + high[i]) / 2, low[i + 1] = (low[i + 1] + high[i + 1]) / 2;
    free(high);
    return NULL;
}
