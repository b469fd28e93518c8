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
  return [title, ...readings.map(({ name, values }) => `${name}: ${values}`)].join("  ·  ");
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
