/* Which points are near which, by a hash table of cells. */
#include "kernels.h"

typedef struct {
    Index *heads, *next; /* one more than the last point put into each slot, and than the one before each point */
    uint64_t mask;
} Table;

static int open_table(Table *table, Index count) {
    uint64_t slots = 16;
    while (slots < 2 * (uint64_t)count)
        slots *= 2;
    table->heads = zeros((Index)slots + count, sizeof(Index));
    table->next = table->heads ? table->heads + slots : NULL, table->mask = slots - 1;
    return table->heads != NULL;
}

static int64_t cell(double coordinate, double size) {
    double scaled = coordinate / size;
    int64_t whole = (int64_t)scaled;
    return whole - (scaled < (double)whole);
}

static Index *slot(const Table *table, int64_t i, int64_t j, int64_t k) {
    uint64_t hash = (uint64_t)i * 0x9E3779B97F4A7C15u + (uint64_t)j * 0xC2B2AE3D27D4EB4Fu + (uint64_t)k * 0x165667B19E3779F9u;
    return table->heads + ((hash >> 32) & table->mask);
}

static void put(const Table *table, Index *head, Index point) { table->next[point] = *head, *head = point + 1; }

const char *distinct(const Array *arrays, const double *numbers) {
    const double *xy = arrays[0].data, *z = arrays[1].data, side = numbers[0], layer = numbers[1];
    uint8_t *is_last = arrays[2].data;
    Index count = arrays[1].count;
    Table table;
    if (arrays[0].count != 2 * count || arrays[2].count != count)
        return BAD_LENGTH;
    if (!is_size(side) || !(layer >= 1e-6))
        return BAD_NUMBER;
    if (!open_table(&table, count))
        return NO_MEMORY;
    for (Index p = count - 1; p >= 0; p--) {
        if (!(is_last[p] = (uint8_t)is_place(xy[2 * p], xy[2 * p + 1], z[p])))
            continue;
        int64_t i = cell(xy[2 * p], side), j = cell(xy[2 * p + 1], side), k = cell(z[p], layer);
        Index *head = slot(&table, i, j, k);
        for (Index q = *head - 1; q >= 0 && is_last[p]; q = table.next[q] - 1)
            is_last[p] = cell(xy[2 * q], side) != i || cell(xy[2 * q + 1], side) != j || cell(z[q], layer) != k;
        if (is_last[p])
            put(&table, head, p);
    }
    free(table.heads);
    return NULL;
}

const char *nearest(const Array *arrays, const double *numbers) {
    const double *xy = arrays[0].data, *z = arrays[1].data, *to_xy = arrays[2].data, *to_z = arrays[3].data;
    const double radius = numbers[0], side = 2 * radius; /* so that a ball meets two cells along each axis */
    const double enough = numbers[1] * numbers[1];      /* the search ends at a target that is this near */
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
    for (Index q = 0; q < targets; q++)
        if (is_place(to_xy[2 * q], to_xy[2 * q + 1], to_z[q])) {
            put(&table, slot(&table, cell(to_xy[2 * q], side), cell(to_xy[2 * q + 1], side), cell(to_z[q], side)), q);
            low = least(low, to_z[q]), high = most(high, to_z[q]);
        }
    for (Index p = 0; p < count; p++) {
        double x = xy[2 * p], y = xy[2 * p + 1], best = radius * radius;
        found[p] = -1;
        if (!is_place(x, y, z[p]))
            continue;
        int64_t i = cell(x - radius, side), j = cell(y - radius, side), top = cell(least(z[p] + radius, high), side);
        for (int64_t k = cell(most(z[p] - radius, low), side); k <= top && best >= enough; k++)
            for (int corner = 0; corner < 4 && best >= enough; corner++)
                for (Index q = *slot(&table, i + corner / 2, j + corner % 2, k) - 1; q >= 0 && best >= enough; q = table.next[q] - 1) {
                    double dx = to_xy[2 * q] - x, dy = to_xy[2 * q + 1] - y, dz = to_z[q] - z[p];
                    if (dx * dx + dy * dy + dz * dz < best)
                        best = dx * dx + dy * dy + dz * dz, found[p] = q;
                }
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
        int64_t i = cell(x, link), j = cell(y, link);
        for (int near = 0; near < 9; near++)
            for (Index q = *slot(&table, i + near / 3 - 1, j + near % 3 - 1, 0) - 1; q >= 0; q = table.next[q] - 1) {
                double dx = xy[2 * q] - x, dy = xy[2 * q + 1] - y;
                if (dx * dx + dy * dy < link * link) {
                    int64_t a = root(labels, p), b = root(labels, q);
                    labels[a > b ? a : b] = a > b ? b : a;
                }
            }
        put(&table, slot(&table, i, j, 0), p);
    }
    for (Index p = 0; p < count; p++)
        labels[p] = root(labels, p);
    free(table.heads);
    return NULL;
}
