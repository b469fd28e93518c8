// The page's data, and the small tools that every part uses. A "place" is a position on the time axis, in
// its unit. It differs from the time where a long wait is drawn short or a block has a clock of its own.

const { timeline, table, states } = JSON.parse(document.getElementById("data").textContent);
const { items } = timeline;
const [FIRST_PLACE, LAST_PLACE] = timeline.window;

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const signed = (value, decimals) => value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−");

// Text only ever enters the page as text.
function element(tag, text = "", className = "", pixels = {}) {
  const made = Object.assign(document.createElement(tag), { textContent: text, className });
  for (const [name, value] of Object.entries(pixels)) made.style[name] = `${value}px`;
  return made;
}

async function unpack(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index += 1) bytes[index] = letters.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

const ruler = document.createElement("canvas").getContext("2d");
const knownWidths = new Map();
ruler.font = "11px system-ui, sans-serif";

function textWidth(text) {
  if (!knownWidths.has(text)) {
    knownWidths.set(text, Math.max(...text.split("\n").map((line) => ruler.measureText(line).width)));
  }
  return knownWidths.get(text);
}

// The index of the least of `score` over `list`.
function best(list, score) {
  let [found, least] = [-1, Infinity];
  list.forEach((each, index) => {
    const value = score(each);
    if (value < least) [found, least] = [index, value];
  });
  return found;
}

const distanceTo = ({ start, end }, place) => Math.max(start - place, place - end, 0);

function clockAt(place) {
  const { places, times, origins, prefix, suffix, decimals } = timeline.clock;
  const knot = clamp(places.findLastIndex((each) => each <= place), 0, places.length - 2);
  const slope = (times[knot + 1] - times[knot]) / (places[knot + 1] - places[knot]);
  const time = times[knot] + slope * (place - places[knot]);
  const stretch = origins[best(origins, (each) => distanceTo(each, time))] ?? { start: 0, end: 0 };
  return prefix + (clamp(time, stretch.start, stretch.end) - stretch.start).toFixed(decimals) + suffix;
}

// Unlike scrollIntoView, this never moves the page around the pane.
function scrollPaneTo(pane, top, bottom) {
  pane.scrollTop = Math.min(Math.max(pane.scrollTop, bottom - pane.clientHeight), top);
}

// What the reader looks at: the zoom, the cursor and the selected instruction. Only this part changes them,
// and it keeps the cursor within the zoom. Every pane paints itself from them, at most once a frame.

// With control flow the axis begins with a margin, in which no clock runs.
const START_PLACE = timeline.blocks.length ? (timeline.stretches[0]?.start ?? FIRST_PLACE) : FIRST_PLACE;

const view = { left: FIRST_PLACE, right: LAST_PLACE, cursor: START_PLACE, selected: null, width: 1 };

// Marks at either end of the schedule need room beside them.
const EDGE_PIXELS = 12;
const SMALLEST_SHOWN_PIXELS = 14;
const SNAP_PIXELS = 8;
const WHOLE_SPAN = LAST_PLACE - FIRST_PLACE;
const SHORTEST_SPAN = items.reduce((least, { start, end }) => Math.min(least, end - start || least), WHOLE_SPAN) / 100;

// Where the slider and the arrow keys put the cursor.
const stops = states?.places ?? Array.from({ length: 1001 }, (_, index) => FIRST_PLACE + (WHOLE_SPAN * index) / 1000);
const nearestStop = (place) => best(stops, (stop) => Math.abs(stop - place));

const span = () => view.right - view.left;
const perPixel = () => span() / (view.width - 2 * EDGE_PIXELS);
const pixelOf = (place) => EDGE_PIXELS + (place - view.left) / perPixel();
const placeOf = (pixel) => view.left + (pixel - EDGE_PIXELS) * perPixel();
const isInView = ({ start, end }) => pixelOf(end) >= 0 && pixelOf(start) <= view.width;

const painters = [];
let changes = new Set();

function whenChanged(topics, paint) {
  painters.push({ topics, paint });
}

function changed(...topics) {
  if (!changes.size) requestAnimationFrame(paintChanges);
  for (const topic of topics) changes.add(topic);
}

function paintChanges() {
  const due = changes;
  changes = new Set();
  for (const { topics, paint } of painters) if (topics.some((topic) => due.has(topic))) paint(due);
}

// The cursor rests on a stored state if there is one between `low` and `high`.
function snapped(place, low, high) {
  const near = states?.places.filter((stop) => stop >= low && stop <= high) ?? [];
  return near[best(near, (stop) => Math.abs(stop - place))] ?? place;
}

function zoomTo(left, length) {
  const kept = clamp(length, SHORTEST_SPAN, WHOLE_SPAN);
  view.left = clamp(left + (length - kept) / 2, FIRST_PLACE, LAST_PLACE - kept);
  view.right = view.left + kept;
  changed("zoom");
  const inside = clamp(view.cursor, view.left, view.right);
  if (Math.abs(inside - view.cursor) > 1e-9 * kept) {
    view.cursor = snapped(inside, view.left, view.right);
    changed("cursor");
  }
}

function zoomAbout(place, factor) {
  const length = clamp(span() * factor, SHORTEST_SPAN, WHOLE_SPAN);
  zoomTo(place - ((place - view.left) * length) / span(), length);
}

const panBy = (distance) => zoomTo(view.left + distance, span());
const resetZoom = () => zoomTo(FIRST_PLACE, WHOLE_SPAN);

function moveCursor(place) {
  view.cursor = clamp(place, FIRST_PLACE, LAST_PLACE);
  changed("cursor");
  if (view.cursor > view.right) zoomTo(view.cursor - 0.2 * span(), span());
  else if (view.cursor < view.left) zoomTo(view.cursor - 0.8 * span(), span());
}

function select(item) {
  view.selected = item;
  changed("selection");
}

// Select an instruction, put the cursor in it, and zoom no more than it takes to see it.
function show(item) {
  const [start, end] = [Math.max(item.start, FIRST_PLACE), Math.min(item.end, LAST_PLACE)];
  const [middle, length] = [(start + end) / 2, end - start];
  select(item);
  view.cursor = snapped(middle, start, end);
  changed("cursor", "reveal");
  if (length && length < SMALLEST_SHOWN_PIXELS * perPixel()) zoomTo(middle - 6 * length, 12 * length);
  else if (length > span()) zoomTo(middle - 0.6 * length, 1.2 * length);
  else if (start < view.left || end > view.right) zoomTo(middle - span() / 2, span());
}

const pulses = items.filter((item) => item.kind === "pulse");

// From the selected pulse while the cursor is in it, and otherwise from the cursor.
function stepPulse(direction) {
  const { selected, cursor } = view;
  const position = selected && !distanceTo(selected, cursor) ? pulses.indexOf(selected) : -1;
  const fromCursor = direction > 0 ? pulses.find(({ end }) => end > cursor) : pulses.findLast(({ start }) => start < cursor);
  const next = position < 0 ? fromCursor : pulses[position + direction];
  if (next) show(next);
}

function stepCursor(direction) {
  if (!states) return moveCursor(view.cursor + (direction * span()) / 100);
  const next = direction > 0 ? stops.find((stop) => stop > view.cursor) : stops.findLast((stop) => stop < view.cursor);
  moveCursor(next ?? view.cursor);
}
