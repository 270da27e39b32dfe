/* A body swept through a tube, against points, segments and moving discs.
 *
 * A cell is one convex part of the body over a span of one step and a span of the heading's interval. For any unit
 * direction d, the least d·q over the obstacle less the support of a convex set round the cell is at most their signed
 * distance, so every answer errs on the side of contact. That set exceeds the cell only where the body turns, and the
 * cells that matter are halved until the excess is below TOLERANCE. */
#include "kernels.h"

#define TOLERANCE 0.006 /* metres */
#define INSTANT 1e-4    /* seconds */
#define MOST_CELLS 20000 /* that are halved in a call; further ones keep their looser bound */

typedef struct {
    Index step;
    const Point *part;
    double shares[2], offsets[2]; /* from and to: of the step, and (-1 to 1) of the heading's half-width */
} Cell;

typedef struct {
    const double *times, *centers, *widths, *bulges, *swings, *radii;
    const Point *polygons, *starts, *ends;
    Index sides, corners, moves, grows, halved; /* `moves` and `grows` are 1 if the obstacle has a row for each time */
    double arm, radius, floor, best, attained;
    int is_timed;
} Sweep;

static int is_finite(Array array) {
    int is_wrong = 0;
    for (Index i = 0; i < array.count; i++)
        is_wrong |= !(fabs(((double *)array.data)[i]) < 1e100);
    return !is_wrong;
}

static Point furthest(const Point *corners, Index count, Point way) {
    Point best = corners[0];
    for (Index i = 1; i < count; i++)
        best = dot(corners[i], way) > dot(best, way) ? corners[i] : best;
    return best;
}

/* The room between a cell's set and the obstacle along a direction, and the vector between the points that bound it. */
static double room(const Sweep *s, const Cell *cell, const Point *turns, Point way, Point *apart) {
    const Point *rows = s->polygons + cell->step * s->sides;
    Point first = furthest(rows, s->sides, way), last = furthest(rows + s->sides, s->sides, way);
    Index at = cell->step * s->moves, size = cell->step * s->grows;
    const Point *tips = dot(s->starts[at], way) < dot(s->ends[at], way) ? s->starts : s->ends;
    double found = INFINITY;
    for (int i = 0; i < 4; i += s->arm > 0 ? 1 : 2) {
        double share = cell->shares[i / 2];
        Point between = tips[at] - first + share * (tips[at + s->moves] - tips[at] - last + first) -
                        times(turns[i], furthest(cell->part, s->corners, times(way, conj(turns[i]))));
        double gap = dot(between, way) - s->radii[size] - share * (s->radii[size + s->grows] - s->radii[size]);
        if (gap < found)
            found = gap, *apart = between;
    }
    return found;
}

/* The most room in any direction, or the first that is enough. From outside, the best is within a quarter turn of `way`. */
static double most_room(const Sweep *s, const Cell *cell, const Point *turns, Point start, double enough) {
    double best = -INFINITY;
    for (int quarter = 0; quarter < (s->is_timed ? 1 : 4) && best < least(enough, 0); quarter++, start = left_of(start)) {
        Point way = start, sides[2] = {-left_of(start), left_of(start)}, aparts[2] = {0, 0}, apart = 0;
        for (int i = 0, known = 0; i < 24 && (best = most(best, room(s, cell, turns, way, &apart))) < enough; i++) {
            int side = cross(way, apart) < 0;
            sides[side] = way, aparts[side] = apart, known |= 1 << side;
            Point edge = known == 3 ? aparts[!side] - apart : 0; /* as Gilbert, Johnson and Keerthi do */
            Point next = apart + edge * least(most(-dot(apart, edge) / most(dot(edge, edge), 1e-30), 0), 1);
            if (fabs(cross(way, next)) < 1e-9)
                break;
            way = unit(dot(next, way) < 0 ? -next : next);
            way = cross(sides[0], way) > 0 && cross(way, sides[1]) > 0 ? way : unit(sides[0] + sides[1]);
        }
    }
    return best;
}

static void visit(Sweep *s, Cell cell) {
    const double *center = s->centers + 3 * cell.step, *widths = s->widths + cell.step, *span = s->times + cell.step;
    double opens = span[0] + cell.shares[0] * (span[1] - span[0]), lasts = (cell.shares[1] - cell.shares[0]) * (span[1] - span[0]);
    if (s->best < s->floor || (s->is_timed && !(opens < s->best)))
        return;
    double yaws[4] = {0};
    Point turns[4] = {1, 1, 1, 1};
    for (int i = 0; i < 4 && s->arm > 0; i++) {
        double share = cell.shares[i / 2], width = widths[0] + share * (widths[1] - widths[0]) + s->swings[cell.step];
        width = least(widths[0], widths[1]) > PI ? PI : least(width, 1e3);
        yaws[i] = center[2] + share * (center[5] - center[2]) + cell.offsets[i % 2] * width, turns[i] = heading(yaws[i]);
    }
    double in_time = most(fabs(yaws[2] - yaws[0]), fabs(yaws[3] - yaws[1])), across = most(yaws[1] - yaws[0], yaws[3] - yaws[2]);
    /* A corner's arc strays from the blend of its ends by at most arm · angle² / 8. */
    double turn = most(yaws[1], yaws[3]) - least(yaws[0], yaws[2]), sagitta = s->arm * least(turn * turn / 8, 2);
    double grown = sagitta + s->bulges[cell.step] + s->radius, excess = s->arm * turn / 2 + 2 * sagitta;
    Point inside = CMPLX(center[0], center[1]) + cell.shares[0] * CMPLX(center[3] - center[0], center[4] - center[1]) +
                   times(turns[0], cell.part[0] + cell.part[s->corners / 2]) / 2;
    const Point *tip = s->starts + cell.step * s->moves;
    Point towards = unit(tip[0] + cell.shares[0] * (tip[s->moves] - tip[0]) - inside);
    double limit = s->is_timed ? 1e-12 : s->best, gap = most_room(s, &cell, turns, towards, limit + grown) - grown;
    if (gap >= limit)
        return;
    double tolerance = TOLERANCE + 0.05 * most(-s->attained, 0);
    int is_loose = excess > tolerance && (s->is_timed || gap < s->attained - tolerance);
    if ((is_loose || (s->is_timed && lasts > INSTANT)) && s->halved++ < MOST_CELLS && cell.shares[1] - cell.shares[0] > 1e-6 &&
        cell.offsets[1] - cell.offsets[0] > 1e-6) {
        int is_across = is_loose && across > in_time;
        for (int half = 0; half < 2; half++) {
            Cell part = cell;
            double *ends = is_across ? part.offsets : part.shares;
            ends[!half] = (ends[0] + ends[1]) / 2;
            visit(s, part);
        }
    } else if (s->is_timed)
        s->best = opens;
    else
        s->best = gap, s->attained = least(s->attained, gap + excess);
}

const char *sweep(const Array *arrays, const double *numbers) {
    const Point *parts = arrays[6].data, *starts = arrays[7].data, *ends = arrays[8].data;
    const double *radii = arrays[9].data, ceiling = numbers[2], is_shared = numbers[5];
    double *found = arrays[10].data;
    Index steps = arrays[4].count, count = arrays[10].count, rows = steps + 1, corners = arrays[6].count / 2;
    Sweep s = {arrays[0].data, arrays[1].data, arrays[3].data, arrays[4].data, arrays[5].data, .polygons = arrays[2].data,
               .sides = arrays[2].count / 2 / rows, .moves = arrays[7].count != 2 * count, .grows = arrays[9].count != 1,
               .radius = numbers[1], .floor = numbers[3], .best = ceiling, .attained = INFINITY, .is_timed = numbers[4] > 0};
    if (!(numbers[0] >= 1 && numbers[0] <= (double)corners) || isnan(ceiling))
        return BAD_NUMBER;
    s.corners = (Index)numbers[0];
    if (steps < 1 || s.sides < 1 || arrays[0].count != rows || arrays[1].count != 3 * rows || arrays[2].count != 2 * rows * s.sides ||
        arrays[3].count != rows || arrays[5].count != steps || corners % s.corners || arrays[8].count != arrays[7].count ||
        (s.moves && arrays[7].count != 2 * count * rows) || (s.grows && arrays[9].count != count * rows))
        return BAD_LENGTH;
    for (int i = 0; i < 10; i++)
        if (!is_finite(arrays[i]))
            return BAD_NUMBER;
    for (Index i = 0; i < corners; i++)
        s.arm = most(s.arm, length(parts[i]));
    /* A disc round each step rules most pairs out. `way` is how far its rim can have moved since the first. */
    struct { Point middle; double reach, way; } *discs = zeros(steps, sizeof *discs);
    if (!discs)
        return NO_MEMORY;
    for (Index k = 0; k < steps; k++) {
        discs[k].middle = CMPLX(s.centers[3 * k] + s.centers[3 * k + 3], s.centers[3 * k + 1] + s.centers[3 * k + 4]) / 2;
        for (Index i = 0; i < 2 * s.sides; i++)
            discs[k].reach = most(discs[k].reach, length(s.polygons[k * s.sides + i] - discs[k].middle));
        discs[k].reach += s.bulges[k] + s.arm + s.radius;
        if (k)
            discs[k].way = discs[k - 1].way + length(discs[k].middle - discs[k - 1].middle) + most(discs[k].reach - discs[k - 1].reach, 0);
    }
    for (Index first = 0; first < 16; first++) /* a sample of all comes first, and spares most of the work on the rest */
        for (Index n = first; n < count; found[n] = s.best, n += 16) {
            s.starts = starts + n * (s.moves ? rows : 1), s.ends = ends + n * (s.moves ? rows : 1), s.radii = radii + n * rows * s.grows;
            if (!(is_shared > 0))
                s.best = ceiling, s.attained = INFINITY;
            double clear = -INFINITY;
            for (Index k = 0; k < steps && !(clear > discs[steps - 1].way) && s.best >= s.floor; k++) {
                if (clear > discs[k].way)
                    continue;
                double spare = from_segment(discs[k].middle, s.starts[k * s.moves], s.ends[(k + 1) * s.moves]) - discs[k].reach -
                               most(s.radii[k * s.grows], s.radii[(k + 1) * s.grows]) - (s.is_timed ? 0 : s.best);
                clear = s.moves || s.grows ? clear : discs[k].way + spare;
                for (Index i = 0; i < corners && spare <= 0; i += s.corners)
                    visit(&s, (Cell){k, parts + i, {0, 1}, {-1, 1}});
            }
        }
    free(discs);
    return NULL;
}
