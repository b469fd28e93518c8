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
  if (!action || (action.timelineOnly && ![scroller, document.body].includes(event.target))) return;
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
