"use strict";
// Draws one frame of the film. A view gets a 2D context, its size in CSS pixels, and the frame with its content.

const [INK, MOVING, BEYOND_MAP] = ["#1b1f24", "#6a4fd8", "#f3f4f6"];
const CELLS = { f: "#ffffff", u: "#d5d9de", o: "#8d959e", d: "#e08a00" }; // free, unseen, occupied, drop
const MOST_BANDS = 5;
const film = JSON.parse(document.getElementById("film").textContent);
const frames = film.frames.map(([row, time, status, state, packed], index) => ({ row, time, status, state, packed, index }));

function trace(pen, points, closed) {
  points.forEach(([x, y], index) => (index ? pen.lineTo(x, y) : pen.moveTo(x, y)));
  if (closed) pen.closePath();
}

function stroke(pen, points, color, width, { closed = false, dashed = false } = {}) {
  pen.beginPath();
  trace(pen, points, closed);
  Object.assign(pen, { strokeStyle: color, lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dashed ? [6, 4] : []);
  pen.stroke();
}

// One path for all polygons, so that overlaps are no darker.
function fill(pen, polygons, color) {
  pen.beginPath();
  polygons.forEach((polygon) => trace(pen, polygon, true));
  pen.fillStyle = color;
  pen.fill();
}

function write(pen, text, x, y, color = INK) {
  Object.assign(pen, { fillStyle: color, font: "13px system-ui, sans-serif" });
  pen.fillText(text, x, y);
}

// The convex hull, by Andrew's monotone chain.
function hull(points) {
  const half = (sorted) => {
    const chain = [];
    for (const [x, y] of sorted) {
      while (chain.length > 1) {
        const [[ax, ay], [bx, by]] = chain.slice(-2);
        if ((bx - ax) * (y - ay) > (by - ay) * (x - ax)) break;
        chain.pop();
      }
      chain.push([x, y]);
    }
    return chain.slice(0, -1);
  };
  const sorted = [...points].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  return [...half(sorted), ...half(sorted.reverse())];
}

const swept = (shapes) => shapes.slice(1).map((shape, step) => hull([...shapes[step], ...shape]));

const circle = (x, y, radius) =>
  Array.from({ length: 24 }, (_, i) => [x + radius * Math.cos((i * Math.PI) / 12), y + radius * Math.sin((i * Math.PI) / 12)]);

function bodyAt(x, y, yaw) {
  const [cos, sin] = [Math.cos(yaw), Math.sin(yaw)];
  return film.body.map(([u, v]) => [x + cos * u - sin * v, y + sin * u + cos * v]);
}

// The frames with a state, from some seconds before a frame to some after it.
function around(frame, before, after) {
  let [first, last] = [frame.index, frame.index];
  while (first > 0 && frames[first - 1].time >= frame.time - before - 1e-6) first--;
  while (last + 1 < frames.length && frames[last + 1].time <= frame.time + after + 1e-6) last++;
  return frames.slice(first, last + 1).filter((other) => other.state);
}

function summed(steps) {
  let [x, y] = [0, 0];
  return steps.map(([dx, dy]) => [(x += dx), (y += dy)]);
}

function extent(values) {
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

// `span` is the metres across the view's shorter side; 0 fits the whole path.
function fromAbove(pen, width, height, frame, content, span) {
  if (!frame.state) return write(pen, "The robot's pose is not known at this moment.", 16, 28);
  const [x0, y0, yaw] = frame.state;
  const placed = frames.filter((other) => other.state);
  let [cx, cy, scale] = [x0, y0, Math.min(width, height) / span];
  if (!span) {
    const [[left, right], [low, high]] = [0, 1].map((axis) => extent(placed.map((other) => other.state[axis])));
    [cx, cy] = [(left + right) / 2, (low + high) / 2];
    scale = Math.min(width / (right - left + 3), height / (high - low + 3));
  }
  const pixel = ([x, y]) => [width / 2 + (x - cx) * scale, height / 2 - (y - cy) * scale];
  const pixels = (points) => points.map(pixel);
  const near = (points, unit) => points.map(([x, y]) => pixel([x0 + x * unit, y0 + y * unit]));
  const color = film.colors[frame.status];

  if (content.map) drawMap(pen, width, height, content.map, near([content.map.corner], 0.001)[0], scale);
  for (const [name, kind, outline] of content.zones) {
    const corners = near(outline, 0.001);
    if (kind === "keep_out") fill(pen, [corners], `${film.zones[kind]}22`);
    stroke(pen, corners, film.zones[kind], 1.5, { closed: true, dashed: true });
    write(pen, name, corners[0][0] + 4, corners[0][1] - 4, film.zones[kind]);
  }
  for (const track of content.tracks) {
    const discs = track.map((disc) => near(circle(...disc), 0.001));
    fill(pen, swept(discs), `${MOVING}30`);
    stroke(pen, discs[0], MOVING, 2, { closed: true });
    stroke(pen, near(track, 0.001), MOVING, 1);
  }
  const past = span ? around(frame, 20, 0) : placed;
  stroke(pen, pixels(past.map((other) => other.state)), "#1b1f2440", 1);
  if (content.tube) drawTube(pen, content.tube, color, (points) => near(points, 1));
  pen.fillStyle = "#3d444b";
  for (const [x, y] of near(summed(content.obstacles), film.cell)) pen.fillRect(x - 1.5, y - 1.5, 3, 3);
  if (content.guard?.tube) {
    const [, rooms] = outlinesOf(content.guard.tube);
    stroke(pen, near(hull(rooms.flat()), 1), film.colors.guard, 1.5, { closed: true, dashed: content.guard.action === "pass" });
  }
  drawCulprits(pen, near([...summed(content.culprits), ...summed(content.guard?.culprits ?? [])], film.cell));
  stroke(pen, pixels(around(frame, 0, film.horizon).map((other) => other.state)), INK, 1);
  const restrained = content.guard && content.guard.action !== "pass";
  const outline = pixels(bodyAt(x0, y0, yaw));
  if (restrained) fill(pen, [outline], `${film.colors.guard}66`);
  stroke(pen, outline, INK, 2, { closed: true });
  const nose = extent(film.body.map(([x]) => x))[1];
  stroke(pen, near([[0, 0], [Math.cos(yaw), Math.sin(yaw)]], nose), INK, 1);
  if (restrained) write(pen, `guard: ${content.guard.action}`, 16, 24, film.colors.guard);
  drawSpeed(pen, width, content.speed);

  const metres = 10 ** Math.floor(Math.log10(width / 4 / scale));
  stroke(pen, [[16, height - 14], [16 + metres * scale, height - 14]], INK, 2);
  write(pen, `${metres} m`, 16, height - 20);
}

// On white, so that they show on a tube of any colour.
function drawCulprits(pen, points) {
  fill(pen, points.map(([x, y]) => circle(x, y, 6)), "#ffffff");
  for (const [x, y] of points) {
    for (const tilt of [-3, 3]) stroke(pen, [[x - 3, y - tilt], [x + 3, y + tilt]], INK, 1.5);
  }
}

function drawSpeed(pen, width, speed) {
  const [limit, left] = [film.speed_limit, width - 166];
  const color = limit && speed > limit ? film.colors.unsafe : INK;
  write(pen, `${speed.toFixed(2)} m/s${limit ? `, limit ${limit} m/s` : ""}`, limit ? left : width - 70, 24, color);
  if (!limit) return;
  stroke(pen, [[left, 36], [left + 100 * Math.min(speed / limit, 1.5), 36]], color, 6);
  stroke(pen, [[left + 100, 29], [left + 100, 43]], film.colors.unsafe, 2);
}

function drawMap(pen, width, height, { cell, rows }, [left, bottom], scale) {
  pen.fillStyle = BEYOND_MAP;
  pen.fillRect(0, 0, width, height);
  const size = (cell * scale) / 1000;
  rows.forEach((row, up) => {
    [...row].forEach((letter, across) => {
      pen.fillStyle = CELLS[letter];
      pen.fillRect(Math.floor(left + across * size), Math.floor(bottom - (up + 1) * size), Math.ceil(size), Math.ceil(size));
    });
  });
}

// For each step of a tube, where the body's origin may be, and the room that the body may take.
function outlinesOf(steps) {
  const [positions, rooms] = [[], []];
  for (const step of steps) {
    const [x, y, yaw, turn, ...half] = step.map((value) => value / 1000);
    const corners = half.flatMap((u, i) => (i % 2 ? [] : [[u, half[i + 1]], [-u, -half[i + 1]]]));
    const bodies = hull([-1, -0.5, 0, 0.5, 1].flatMap((share) => bodyAt(x, y, yaw + share * Math.min(turn, Math.PI))));
    positions.push(corners.map(([u, v]) => [x + u, y + v]));
    rooms.push(hull(bodies.flatMap(([bx, by]) => corners.map(([u, v]) => [bx + u, by + v]))));
  }
  return [positions, rooms];
}

function drawTube(pen, steps, color, toPixels) {
  const [positions, rooms] = outlinesOf(steps);
  fill(pen, swept(rooms).map(toPixels), `${color}40`);
  fill(pen, swept(positions).map(toPixels), color);
}

// Round numbers within a range, about so many of them.
function ticks(low, high, count) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= (high - low) / count);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(6)));
}

// A band per state: two horizons of its past, and one of its future with the tube. `first` is −1 for those in trouble.
function overTime(pen, width, height, frame, content, first) {
  const [left, bottom, troubled] = [52, height - 22, content.states ?? []];
  const all = film.names.map((_, index) => index);
  const chosen = (first < 0 ? [...new Set([...troubled, ...all])] : all.slice(first)).slice(0, MOST_BANDS);
  pen.canvas.setAttribute("aria-label", `${chosen.map((index) => film.names[index]).join(", ")} at the chosen moment`);
  const shown = around(frame, 2 * film.horizon, film.horizon);
  const band = bottom / chosen.length;
  const across = (ahead) => left + ((width - left) * (ahead / film.horizon + 2)) / 3.1;
  chosen.forEach((index, place) => {
    const tube = content.times ? [content.lower[index], content.upper[index]] : [[], []];
    const seen = extent([...frames.flatMap((other) => (other.state ? [other.state[index]] : [])), ...film.limits[index]]);
    const size = seen[1] - seen[0] > 0 ? seen[1] - seen[0] : 1;
    const up = (value) => band * (place + 0.88 - (0.64 * (value - seen[0])) / size);
    for (const tick of Number.isFinite(seen[0]) ? ticks(seen[0], seen[0] + size, 3) : []) {
      stroke(pen, [[left, up(tick)], [width, up(tick)]], "#e6e8eb", 1);
      write(pen, `${tick}`, 4, up(tick) + 4, "#59626b");
    }
    pen.save();
    pen.beginPath();
    pen.rect(left, band * place, width, band);
    pen.clip();
    const [lower, upper] = tube.map((side) => side.map((value, step) => [across(content.times[step]), up(value)]));
    fill(pen, [[...lower, ...upper.reverse()]], `${film.colors[frame.status]}66`);
    const [least, most] = extent(tube.flat());
    const label = [frame.state ? `${film.names[index]} = ${Number(frame.state[index].toPrecision(4))}` : film.names[index]];
    for (const limit of film.limits[index]) {
      const nearest = film.limits[index].every((other) => Math.abs(other - most) >= Math.abs(limit - most));
      const isTouched = troubled.includes(index) && (least <= limit && limit <= most ? true : nearest);
      stroke(pen, [[left, up(limit)], [width, up(limit)]], film.colors.unsafe, isTouched ? 3.5 : 1, { dashed: !isTouched });
      if (isTouched) label.push(`limit ${limit}`);
    }
    stroke(pen, shown.map((other) => [across(other.time - frame.time), up(other.state[index])]), INK, 1.5);
    write(pen, label.join(", "), left + 6, band * place + 14, troubled.includes(index) ? film.colors.unsafe : INK);
    pen.restore();
    stroke(pen, [[0, band * (place + 1)], [width, band * (place + 1)]], "#d9dde1", 2);
  });
  for (const tick of ticks(frame.time - 2 * film.horizon, frame.time + 0.9 * film.horizon, width / 110)) {
    stroke(pen, [0, 5].map((down) => [across(tick - frame.time), bottom + down]), "#59626b", 1);
    write(pen, `${tick} s`, across(tick - frame.time) - 8, height - 5, "#59626b");
  }
  stroke(pen, [[across(0), 0], [across(0), bottom]], "#1b1f2440", 1);
}
