// The player's controls. Its position counts periods, as the figures do, so a jump of the log's clock takes no room.

const [player, view, strip, slider, play, clock, rate, span, page] =
  ["player", "view", "strip", "slider", "play", "clock", "rate", "span", "page"].map((id) => document.getElementById(id));
let position = 0;
let playing = 0; // the request for the next animation frame
let wanted = null;

async function unpack(frame) {
  const bytes = Uint8Array.from(atob(frame.packed), (letter) => letter.charCodeAt(0));
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).json();
}

function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return [pen, width, height];
}

// The worst status is painted last, so that a short alarm shows in a long log.
function drawStrip() {
  const [pen, width, height] = cleared(strip);
  const column = (width * film.stride) / film.rows;
  const bands = { safe: [0, 0.7], unknown: [0, 0.7], warning: [0, 0.7], unsafe: [0, 0.7], violation: [0, 0.25], guard: [0.75, 0.25] };
  for (const [lane, [top, share]] of Object.entries(bands)) {
    pen.fillStyle = film.colors[lane];
    for (const at of film.lanes[lane] ?? []) pen.fillRect(at * column, top * height, column + 1, share * height);
  }
}

function guardsAnswer({ action, scale, reason, asked, sent, recorded }) {
  const [verb, past, rest] = {
    pass: ["pass", "passed", "the command"],
    slow: ["slow", "slowed", `the command to ${Math.round(100 * scale)}%`],
    correct: ["correct", "corrected", "the command"],
    stop: ["stop", "stopped", "the robot"],
  }[action];
  const spelt = (values) => values.map((value) => Number(value.toPrecision(3))).join(", ");
  const values = [["asked", asked], [film.is_real ? "sent" : "would send", sent], ["really sent", recorded]];
  const figures = values.filter(([, some]) => some?.length).map(([name, some]) => `${name} ${spelt(some)}`);
  const did = `The guard ${film.is_real ? past : `would ${verb}`} ${rest}${reason ? ` (${reason})` : ""}.`;
  return `${did} As ${film.inputs.join(", ")}: ${figures.join("; ")}.`;
}

function describe(frame, { reason, margin, unit, ahead, guard }) {
  const parts = [reason];
  if (margin !== null) parts.push(`margin ${Number(margin.toPrecision(2))} ${unit}`.trim());
  if (ahead !== null) parts.push(`first touched ${ahead.toFixed(1)} s ahead`);
  const badge = Object.assign(document.createElement("b"), { className: `status ${frame.status}`, textContent: frame.status });
  document.getElementById("status").replaceChildren(badge, " ", parts.filter(Boolean).join("; "));
  document.getElementById("guard").textContent = guard ? guardsAnswer(guard) : "";
  clock.textContent = `${frame.time.toFixed(Math.max(1, Math.ceil(-Math.log10(film.period))))} s`;
  slider.setAttribute("aria-valuetext", `${clock.textContent}, ${frame.status}`);
}

async function show(frame) {
  wanted = frame;
  const content = await unpack(frame);
  if (wanted !== frame && !playing) return;
  if (film.model === "planar") fromAbove(...cleared(view), frame, content, Number(span.value));
  else overTime(...cleared(view), frame, content, Number(page.value));
  describe(frame, content);
}

function goTo(row) {
  slider.value = position = Math.max(0, Math.min(row, film.rows - 1));
  const frame = frames.findLast((other) => other.row <= position) ?? frames[0];
  if (frame !== wanted) show(frame);
}

function pause() {
  cancelAnimationFrame(playing);
  playing = 0;
  play.textContent = "Play";
}

function start() {
  let before = null;
  const advance = (now) => {
    goTo(position + (Math.min(now - (before ?? now), 250) / 1000 / film.period) * rate.value);
    before = now;
    if (position < film.rows - 1) playing = requestAnimationFrame(advance);
    else pause();
  };
  if (position >= film.rows - 1) position = 0;
  play.textContent = "Pause";
  playing = requestAnimationFrame(advance);
}

function jump(row) {
  pause();
  goTo(row);
  const { top, bottom } = player.getBoundingClientRect();
  if (top < 0 || Math.min(bottom, top + view.offsetHeight + 120) > innerHeight) player.scrollIntoView({ block: "start" });
  slider.focus({ preventScroll: true });
}

const rowAt = (time) => (frames.find((frame) => frame.time >= time - 1e-6) ?? frames.at(-1)).row;

// A click on an element whose time axis runs between these shares of its width.
function seekOnClick(element, left, right) {
  element.classList.add("seek");
  element.addEventListener("click", (event) => {
    const box = element.getBoundingClientRect();
    const share = (x) => ((x - box.left) / box.width - left) / (right - left);
    const [from, at, to] = [-2, 0, 2].map((pixels) => Math.floor(share(event.clientX + pixels) * film.rows));
    // In a long log an alarm is narrower than a pixel, and it is what a click on it means.
    const nearby = (status) => frames.find((frame) => frame.status === status && frame.row >= from && frame.row <= to);
    const cut = film.lanes.guard.map((run) => run * film.stride).filter((row) => row >= from && row <= to);
    const isCut = film.lanes.guard.includes(Math.floor(at / film.stride));
    const mark = isCut ? at : (cut[0] ?? at);
    const isOnMarks = element === strip && event.clientY > box.top + 0.7 * box.height && (isCut || cut.length);
    jump(isOnMarks ? mark : ((nearby("unsafe") ?? nearby("warning"))?.row ?? mark));
  });
}

player.hidden = false;
slider.max = film.rows - 1;
slider.addEventListener("input", () => goTo(Number(slider.value)));
play.addEventListener("click", () => (playing ? pause() : start()));
for (const choice of [span, page]) choice.addEventListener("change", () => show(wanted));
for (let first = 0; first < (film.names ?? []).length; first += MOST_BANDS) {
  page.add(new Option(`${first + 1} to ${Math.min(first + MOST_BANDS, film.names.length)}`, first));
}
page.parentElement.hidden = page.length < 3;
// On the way back to the page, a browser may put the controls as they were.
addEventListener("pageshow", () => setTimeout(() => (goTo(position), show(wanted))));
addEventListener("resize", () => (drawStrip(), show(wanted)));
seekOnClick(strip, 0, 1);
for (const image of document.querySelectorAll("[data-axis]")) seekOnClick(image, ...JSON.parse(image.dataset.axis));
for (const button of document.querySelectorAll("[data-time]")) {
  button.disabled = false;
  button.addEventListener("click", (event) => (event.preventDefault(), jump(rowAt(Number(button.dataset.time)))));
}
drawStrip();
const judged = frames.find((frame) => frame.status !== "unknown") ?? frames.find((frame) => frame.state) ?? frames[0];
goTo(film.start === null ? judged.row : rowAt(film.start));
