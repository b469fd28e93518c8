// What the reader looks at: the zoom, the cursor and the selected instruction. Only this file changes them,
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
