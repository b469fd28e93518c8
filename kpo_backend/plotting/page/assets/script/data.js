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
