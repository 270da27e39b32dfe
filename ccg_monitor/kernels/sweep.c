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
#define PLANES 4        /* that are kept for each step and part */

typedef struct {
    Index step;
    const Point *part;
    double shares[2], offsets[2]; /* from and to: of the step, and (-1 to 1) of the heading's half-width */
    double gap, excess;           /* the bound on its distance, and how far that may fall short */
    Point way;                    /* along which that was found */
    int is_across;                /* whether it turns more across its heading's interval than in time */
} Cell;

typedef struct {
    const double *times, *centers, *widths, *bulges, *swings, *radii;
    const Point *polygons, *starts, *ends;
    Index sides, corners, moves, grows, halved; /* `moves` and `grows` are 1 if the obstacle has a row for each time */
    double arm, radius, floor, best, attained;
    int is_timed;
} Sweep;

static int is_finite(Array array) {
    const double *values = array.data;
    uint64_t wrong = 0, bits;
    for (Index i = 0; i < array.count; i++)
        wrong |= (memcpy(&bits, values + i, 8), (bits & INT64_MAX) + (INT64_MAX - 0x54B0000000000000)); /* which carries from 1e100 on */
    return !(wrong >> 63);
}

static inline Point furthest(const Point *corners, Index count, Point way) {
    Index best = 0;
    double far = dot(corners[0], way);
    for (Index i = 1; i < count; i++)
        best = dot(corners[i], way) > far ? i : best, far = most(dot(corners[i], way), far);
    return corners[best];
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
static double most_room(const Sweep *s, Cell *cell, const Point *turns, Point start, double enough) {
    double best = -INFINITY;
    for (int quarter = 0; quarter < (s->is_timed ? 1 : 4) && best < least(enough, 0); quarter++, start = left_of(start)) {
        Point way = start, sides[2] = {-left_of(start), left_of(start)}, aparts[2] = {0, 0}, apart = 0;
        for (int i = 0, known = 0; i < 24; i++) {
            double found = room(s, cell, turns, way, &apart);
            if (found > best && (cell->way = way, best = found) >= enough)
                break;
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

static double limit_of(const Sweep *s) { return s->is_timed ? 1e-12 : s->best; }

static void bound(const Sweep *s, Cell *cell) {
    const double *center = s->centers + 3 * cell->step, *widths = s->widths + cell->step;
    double yaws[4] = {0};
    Point turns[4] = {1, 1, 1, 1};
    for (int i = 0; i < 4 && s->arm > 0; i++) {
        double share = cell->shares[i / 2], width = widths[0] + share * (widths[1] - widths[0]) + s->swings[cell->step];
        width = least(widths[0], widths[1]) > PI ? PI : least(width, 1e3);
        yaws[i] = center[2] + share * (center[5] - center[2]) + cell->offsets[i % 2] * width, turns[i] = heading(yaws[i]);
    }
    /* A corner's arc strays from the blend of its ends by at most arm · angle² / 8. */
    double turn = most(yaws[1], yaws[3]) - least(yaws[0], yaws[2]), sagitta = s->arm * least(turn * turn / 8, 2);
    double grown = sagitta + s->bulges[cell->step] + s->radius;
    Point inside = place_of(center) + cell->shares[0] * (place_of(center + 3) - place_of(center)) +
                   times(turns[0], cell->part[0] + cell->part[s->corners / 2]) / 2;
    const Point *tip = s->starts + cell->step * s->moves;
    cell->gap = most_room(s, cell, turns, unit(tip[0] + cell->shares[0] * (tip[s->moves] - tip[0]) - inside), limit_of(s) + grown) - grown;
    cell->is_across = most(yaws[1] - yaws[0], yaws[3] - yaws[2]) > most(fabs(yaws[2] - yaws[0]), fabs(yaws[3] - yaws[1]));
    cell->excess = s->arm * turn / 2 + 2 * sagitta;
}

static double opening(const Sweep *s, const Cell *cell) { return s->times[cell->step] + cell->shares[0] * (s->times[cell->step + 1] - s->times[cell->step]); }

/* Take a cell's bound as the result, or those of its halves. The nearer half comes first, and spares work on the other. */
static void refine(Sweep *s, const Cell *cell) {
    double opens = opening(s, cell), lasts = (cell->shares[1] - cell->shares[0]) * (s->times[cell->step + 1] - s->times[cell->step]);
    if (s->best < s->floor || cell->gap >= limit_of(s) || (s->is_timed && !(opens < s->best)))
        return;
    double tolerance = TOLERANCE + 0.05 * most(-s->attained, 0);
    int is_loose = cell->excess > tolerance && (s->is_timed || cell->gap < s->attained - tolerance);
    if ((is_loose || (s->is_timed && lasts > INSTANT)) && s->halved++ < MOST_CELLS && cell->shares[1] - cell->shares[0] > 1e-6 &&
        cell->offsets[1] - cell->offsets[0] > 1e-6) {
        Cell halves[2] = {*cell, *cell};
        for (int half = 0; half < 2; half++) {
            double *ends = is_loose && cell->is_across ? halves[half].offsets : halves[half].shares;
            ends[!half] = (ends[0] + ends[1]) / 2;
            bound(s, halves + half);
        }
        int first = !s->is_timed && halves[1].gap < halves[0].gap;
        refine(s, halves + first), refine(s, halves + !first);
    } else if (s->is_timed)
        s->best = opens;
    else
        s->best = cell->gap, s->attained = least(s->attained, cell->gap + cell->excess);
}

/* A disc round each step, and planes that have kept other obstacles from it, rule most pairs out. */
typedef struct {
    Point middle;
    double reach, way; /* the latter is how far its rim can have moved since the first step */
} Disc;
typedef struct {
    Point ways[PLANES];
    double supports[PLANES];
    int count;
} Planes;

static void visit(Sweep *s, Cell cell, Planes *planes) {
    int is_still = !s->moves && !s->grows;
    for (int i = 0; i < PLANES && i < planes->count; i++)
        if (least(dot(*s->starts, planes->ways[i]), dot(*s->ends, planes->ways[i])) - planes->supports[i] >= limit_of(s))
            return;
    if (s->is_timed && !(opening(s, &cell) < s->best))
        return;
    bound(s, &cell);
    if (is_still && cell.gap > -INFINITY) {
        int i = planes->count++ % PLANES;
        planes->ways[i] = cell.way, planes->supports[i] = least(dot(*s->starts, cell.way), dot(*s->ends, cell.way)) - cell.gap;
    }
    refine(s, &cell);
}

static void search(Sweep *s, const Disc *discs, Planes *planes, const Point *parts, Index steps, Index count) {
    double clear = -INFINITY;
    for (Index n = 0; n < steps && !(clear > discs[steps - 1].way) && s->best >= s->floor; n++) {
        Index k = s->is_timed ? n : steps - 1 - n; /* a tube is widest at its end */
        if (clear > discs[n].way)
            continue;
        double spare = from_segment(discs[k].middle, s->starts[k * s->moves], s->ends[(k + 1) * s->moves]) - discs[k].reach -
                       most(s->radii[k * s->grows], s->radii[(k + 1) * s->grows]) - (s->is_timed ? 0 : s->best);
        clear = s->moves || s->grows ? clear : discs[n].way + spare;
        for (Index i = 0; i < count && spare <= 0; i++)
            visit(s, (Cell){.step = k, .part = parts + i * s->corners, .shares = {0, 1}, .offsets = {-1, 1}}, planes + k * count + i);
    }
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
        if ((i != 8 || ends != starts) && !is_finite(arrays[i]))
            return BAD_NUMBER;
    for (Index i = 0; i < corners; i++)
        s.arm = most(s.arm, length(parts[i]));
    Disc *discs = zeros(steps, sizeof *discs), all = {(place_of(s.centers) + place_of(s.centers + 3 * steps)) / 2, 0, 0};
    Planes *planes = zeros(steps * (corners / s.corners), sizeof *planes);
    if (!discs || !planes)
        return free(discs), free(planes), NO_MEMORY;
    for (Index n = 0; n < steps; n++) { /* in the order of the search */
        Index k = s.is_timed ? n : steps - 1 - n, before = s.is_timed ? k - 1 : k + 1;
        double square = 0;
        discs[k].middle = (place_of(s.centers + 3 * k) + place_of(s.centers + 3 * k + 3)) / 2;
        for (const Point *corner = s.polygons + k * s.sides; corner < s.polygons + (k + 2) * s.sides; corner++)
            square = most(square, dot(*corner - discs[k].middle, *corner - discs[k].middle));
        discs[k].reach = sqrt(square) + s.bulges[k] + s.arm + s.radius, all.reach = most(all.reach, length(discs[k].middle - all.middle) + discs[k].reach);
        if (n)
            discs[n].way = discs[n - 1].way + length(discs[k].middle - discs[before].middle) + most(discs[k].reach - discs[before].reach, 0);
    }
    Index seed = 0; /* with one result for all, the point that is nearest to the tube's end comes first, and then a sample */
    double square = INFINITY;
    for (Index n = 0; n < count && is_shared > 0 && !s.moves; n++) {
        Point offset = starts[n] - discs[steps - 1].middle;
        seed = dot(offset, offset) < square ? n : seed, square = least(dot(offset, offset), square);
    }
    for (Index first = 0; first < 16; first++)
        for (Index i = first; i < count; i += 16) {
            Index n = i + seed - (i + seed < count ? 0 : count);
            s.starts = starts + n * (s.moves ? rows : 1), s.ends = ends + n * (s.moves ? rows : 1), s.radii = radii + n * rows * s.grows;
            if (!(is_shared > 0))
                s.best = ceiling, s.attained = INFINITY;
            double beyond = most(all.reach + *s.radii + limit_of(&s), 0);
            if (s.moves || s.grows || *s.starts != *s.ends || dot(*s.starts - all.middle, *s.starts - all.middle) <= beyond * beyond)
                search(&s, discs, planes, parts, steps, corners / s.corners);
            found[is_shared > 0 ? 0 : n] = s.best;
        }
    free(discs), free(planes);
    return NULL;
}
