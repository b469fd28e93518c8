// What is said about an instruction: in the tooltip under the pointer, and in the line for the selected one.

const REACH_PIXELS = 4;
const HINT = "Click a pulse to select it. Drag to zoom, shift-drag to pan, double-click to reset. Press ? for the keys.";
const TOUCH_HINT = "Tap a pulse to select it. Drag to pan, pinch to zoom.";

function showTooltip({ clientX, clientY }, lines) {
  const tooltip = Object.assign(byId("tooltip"), { textContent: lines.join("\n"), hidden: !lines.length });
  tooltip.style.left = "0";
  const { width, height } = tooltip.getBoundingClientRect();
  const beside = (at, size, room) => `${Math.max(at + 14 + size > room ? at - 14 - size : at + 14, 4)}px`;
  tooltip.style.left = beside(clientX, width, document.documentElement.clientWidth);
  tooltip.style.top = beside(clientY, height, innerHeight);
}

function hideTooltip() {
  byId("tooltip").hidden = true;
}

// The place, the instructions (a mark before a box) and any channel that lie under the pointer.
function under({ clientX, clientY }) {
  const box = byId("plot").getBoundingClientRect();
  const [place, inches] = [placeOf(clientX - box.left), (clientY - box.top) / pixelsPerInch];
  const channel = timeline.channels.find(({ top, bottom }) => inches >= top && inches <= bottom);
  const gates = timeline.gates.find(({ group, bottom }) => inches >= group[0] && inches <= bottom);
  const candidates = channel?.curves.map((curve) => curve.item) ?? gates?.items ?? [];
  const near = candidates.filter((item) => distanceTo(item, place) <= REACH_PIXELS * perPixel());
  const nearest = near[best(near, (item) => distanceTo(item, place))];
  const marks = near.filter((item) => item.start === item.end).sort((a, b) => !a.badge - !b.badge);
  return { place, channel, found: marks.length ? marks.slice(0, 4) : near.length ? [nearest] : [] };
}

function describePoint(event) {
  const { place, channel, found } = under(event);
  if (!channel) return showTooltip(event, found.flatMap((item) => [item.title, ...item.details]));
  if (!found.length) return showTooltip(event, [`${channel.name} at ${clockAt(place)}`, "silent"]);
  const { time, values } = readChannel(channel, found[0], place);
  showTooltip(event, [`${channel.name} at ${time}`, values, `part of ${found[0].title}`]);
}

// Without a pointer, this is where the channels' values are read.
function describeSelection() {
  const item = view.selected;
  if (!item) return matchMedia("(hover: none) and (pointer: coarse)").matches ? TOUCH_HINT : HINT;
  if (distanceTo(item, view.cursor) || item.kind !== "pulse") return [item.title, ...item.details].join("  ·  ");
  const readings = channelsOf(item).map((lane) => ({ name: lane.name, ...readChannel(lane, item, view.cursor) }));
  const title = readings.length ? `${item.title} at ${readings[0].time}` : item.title;
  return [title, ...item.summary, ...readings.map(({ name, values }) => `${name}: ${values}`)].join("  ·  ");
}

// The line has room for any pulse's readings from the start, so that selecting one moves no lane.
function reserveRoom() {
  const counts = new Map();
  for (const { curves } of timeline.channels) {
    for (const item of new Set(curves.map((curve) => curve.item))) counts.set(item, (counts.get(item) ?? 0) + 1);
  }
  byId("selection").style.setProperty("--channels", Math.max(0, ...new Set(counts.values())));
}

function startDetails() {
  reserveRoom();
  whenChanged(["selection", "cursor"], () => {
    const text = describeSelection();
    if (byId("selection").textContent !== text) byId("selection").textContent = text;
  });
  whenChanged(["zoom"], hideTooltip);
  addEventListener("scroll", hideTooltip, { capture: true });
}

// The mouse and fingers on the timeline.

const DRAG_PIXELS = 4;
const WHEEL_PIXELS_PER_DOUBLING = 200;

function startPointer() {
  const [plot, brush] = [byId("plot"), byId("brush")];
  const pixelAt = (event) => event.clientX - plot.getBoundingClientRect().left;
  // The latest pixel of each pointer that is down.
  const held = new Map();
  let gesture = null;
  let beforeClick = null;

  function pinch(from, to, other) {
    if (Math.min(Math.abs(from - other), Math.abs(to - other)) < 2 * DRAG_PIXELS) return;
    zoomAbout(placeOf(other), Math.abs((from - other) / (to - other)));
  }

  function drag(event) {
    const [from, to] = [held.get(event.pointerId), pixelAt(event)];
    gesture.hasMoved ||= held.size > 1 || Math.abs(to - gesture.origin) > DRAG_PIXELS;
    if (!gesture.hasMoved) return;
    held.set(event.pointerId, to);
    hideTooltip();
    const other = [...held].find(([id]) => id !== event.pointerId);
    if (other) pinch(from, to, other[1]);
    else if (gesture.pans) panBy((from - to) * perPixel());
    else {
      brush.hidden = false;
      Object.assign(brush.style, { left: `${Math.min(to, gesture.origin)}px`, width: `${Math.abs(to - gesture.origin)}px` });
    }
  }

  function release(event) {
    if (!held.delete(event.pointerId)) return;
    if (!brush.hidden && event.type === "pointerup") {
      const [low, high] = [gesture.origin, pixelAt(event)].map((pixel) => clamp(placeOf(pixel), view.left, view.right));
      if (Math.abs(high - low) > DRAG_PIXELS * perPixel()) zoomTo(Math.min(low, high), Math.abs(high - low));
    }
    brush.hidden = true;
  }

  plot.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    plot.setPointerCapture(event.pointerId);
    held.set(event.pointerId, pixelAt(event));
    gesture = { origin: pixelAt(event), pans: event.shiftKey || event.pointerType === "touch", hasMoved: held.size > 1 };
  });
  plot.addEventListener("pointermove", (event) => (held.has(event.pointerId) ? drag(event) : describePoint(event)));
  plot.addEventListener("pointerup", release);
  plot.addEventListener("pointercancel", release);
  plot.addEventListener("pointerleave", hideTooltip);

  plot.addEventListener("click", (event) => {
    if (gesture?.hasMoved || event.detail > 1) return;
    beforeClick = { ...view };
    const { place, found: [item] } = under(event);
    const reach = SNAP_PIXELS * perPixel();
    const { start, end } = item ?? { start: view.left, end: view.right };
    const inside = clamp(clamp(place, start, end), view.left, view.right);
    select(item ?? null);
    moveCursor(snapped(inside, Math.max(inside - reach, start, view.left), Math.min(inside + reach, end, view.right)));
  });

  // A double click begins as a click, which is taken back.
  byId("timeline").addEventListener("dblclick", (event) => {
    resetZoom();
    if (!beforeClick || event.target !== plot) return;
    select(beforeClick.selected);
    moveCursor(beforeClick.cursor);
  });
  plot.addEventListener("mousedown", (event) => { if (event.detail === 1) beforeClick = null; });

  // The plain wheel is left to scroll the lanes.
  plot.addEventListener("wheel", (event) => {
    const sideways = event.shiftKey ? event.deltaX || event.deltaY : event.deltaX;
    if (event.ctrlKey || event.metaKey) zoomAbout(placeOf(pixelAt(event)), 2 ** (event.deltaY / WHEEL_PIXELS_PER_DOUBLING));
    else if (event.shiftKey || Math.abs(sideways) > Math.abs(event.deltaY)) panBy(sideways * perPixel());
    else return;
    event.preventDefault();
  }, { passive: false });
}

// The keys, the buttons that do the same, the slider and the list of them all.

const FRAME_MILLISECONDS = 60;
const ZOOM_STEP = 1.5;
const PAN_STEP = 0.15;

let playTimer = null;

function togglePlay() {
  if (!states) return;
  const advance = () => moveCursor(stops.find((stop) => stop > view.cursor) ?? stops[0]);
  playTimer = playTimer ? clearInterval(playTimer) : setInterval(advance, FRAME_MILLISECONDS);
  byId("play").textContent = playTimer ? "Pause" : "Play";
}

function zoomToSelection() {
  if (!view.selected) return;
  const { start, end } = view.selected;
  show(view.selected);
  if (end > start) zoomTo(start - 0.1 * (end - start), 1.2 * (end - start));
}

// An action that is `timelineOnly` has keys which mean something else to a button, the slider or a pane.
const ACTIONS = {
  zoomIn: { keys: ["w", "+", "="], shown: "W or +", does: "Zoom in about the cursor", run: () => zoomAbout(view.cursor, 1 / ZOOM_STEP) },
  zoomOut: { keys: ["s", "-"], shown: "S or −", does: "Zoom out", run: () => zoomAbout(view.cursor, ZOOM_STEP) },
  panLeft: { keys: ["a"], shown: "A", does: "Pan left", run: () => panBy(-PAN_STEP * span()) },
  panRight: { keys: ["d"], shown: "D", does: "Pan right", run: () => panBy(PAN_STEP * span()) },
  reset: { keys: ["0"], shown: "0", does: "Reset the zoom", run: resetZoom },
  next: { keys: ["n", "."], shown: "N or .", does: "Select the next pulse", run: () => stepPulse(1) },
  previous: { keys: ["p", ","], shown: "P or ,", does: "Select the previous pulse", run: () => stepPulse(-1) },
  fit: { keys: ["f"], shown: "F", does: "Zoom to the selected pulse", run: zoomToSelection },
  clear: { keys: ["escape"], shown: "Esc", does: "Select nothing", run: () => { select(null); hideTooltip(); } },
  earlier: { keys: ["arrowleft"], shown: "←", does: "Move the cursor back", run: () => stepCursor(-1), timelineOnly: true },
  later: { keys: ["arrowright"], shown: "→", does: "Move the cursor on", run: () => stepCursor(1), timelineOnly: true },
  start: { keys: ["home"], shown: "Home", does: "Move the cursor to the start", run: () => moveCursor(START_PLACE), timelineOnly: true },
  end: { keys: ["end"], shown: "End", does: "Move the cursor to the end", run: () => moveCursor(LAST_PLACE), timelineOnly: true },
  play: { keys: [" "], shown: "Space", does: "Play or pause the states", run: togglePlay, timelineOnly: true },
  help: { keys: ["?"], shown: "?", does: "Show this list", run: () => byId("keys").showModal() },
};

const OTHER_WAYS = [
  ["↑ ↓", "Scroll the lanes, or select a row of the table"],
  ["Tab", "Go to the next control or pane"],
  ["Click or tap", "Move the cursor, and select a pulse or a row"],
  ["Drag", "Zoom to a span; with Shift or a finger, pan"],
  ["Ctrl + wheel, pinch", "Zoom about the pointer"],
  ["Double click", "Reset the zoom"],
];

function pressKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || byId("keys").open) return;
  const action = Object.values(ACTIONS).find(({ keys }) => keys.includes(event.key.toLowerCase()));
  const places = [scroller, document.body, ...(event.key.startsWith("Arrow") ? [rowsPane] : [])];
  if (!action || event.target === byId("lane") || (action.timelineOnly && !places.includes(event.target))) return;
  event.preventDefault();
  action.run();
}

function startControls() {
  const slider = Object.assign(byId("slider"), { max: stops.length - 1 });
  slider.addEventListener("input", () => moveCursor(stops[slider.valueAsNumber]));
  whenChanged(["cursor"], () => {
    slider.value = nearestStop(view.cursor);
    slider.ariaValueText = byId("clock").textContent = clockAt(view.cursor);
  });
  Object.assign(byId("play"), { hidden: !states, onclick: togglePlay });
  for (const button of document.querySelectorAll("[data-action]")) button.onclick = ACTIONS[button.dataset.action].run;
  addEventListener("keydown", pressKey);
  const entries = [...Object.values(ACTIONS).map(({ shown, does }) => [shown, does]), ...OTHER_WAYS];
  byId("keys").querySelector("dl").append(...entries.flatMap(([keys, does]) => [element("dt", keys), element("dd", does)]));
}
