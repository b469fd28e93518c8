// The strip above the lanes, which never scrolls away: the ticks, and the headings of branches and loops.

const TICK_PIXELS = 56;
const HEADING_PIXELS = 17;
const MOST_HEADING_ROWS = 6;

function ticksInView() {
  const least = TICK_PIXELS * perPixel();
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((each) => each >= least);
  const decimals = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 20);
  const ticks = [];
  const add = (place, text, isMarked) => {
    const [pixel, width] = [pixelOf(place), textWidth(text)];
    const left = clamp(pixel - width / 2, 0, view.width - width);
    const isClear = (other) => left > other.left + other.width + 8 || other.left > left + width + 8;
    if (pixel >= 0 && pixel <= view.width && ticks.every(isClear)) ticks.push({ pixel, left, width, text, isMarked });
  };
  for (const { start, end, text } of timeline.waits.filter(isInView)) {
    add((Math.max(start, view.left) + Math.min(end, view.right)) / 2, text, false);
  }
  for (const { start, end, clock } of timeline.stretches) {
    const first = Math.ceil((Math.max(start, view.left) - start + clock) / step - 1e-6);
    const last = Math.floor((Math.min(end, view.right) - start + clock) / step + 1e-6);
    for (let index = first; index <= last; index += 1) add(start + index * step - clock, signed(index * step, decimals), true);
  }
  return ticks;
}

function paintTicks() {
  const parts = ticksInView().flatMap(({ pixel, left, text, isMarked }) => [
    element("span", text, "", { left }),
    ...(isMarked ? [element("i", "", "", { left: pixel })] : []),
  ]);
  byId("ticks").replaceChildren(...parts);
}

// A heading is never shortened to fit its block. It runs past it, on the first row where there is room.
function headingsInView(rowCount) {
  const rows = Array.from({ length: rowCount }, () => []);
  const placed = [];
  for (const block of timeline.blocks.filter(isInView)) {
    const [from, to] = [Math.max(pixelOf(block.start), 0), Math.min(pixelOf(block.end), view.width)];
    const width = textWidth(block.heading) + 4;
    const left = Math.max(Math.min(from + 3, view.width - width), 0);
    const [low, high] = [Math.min(from, left), Math.max(to, left + width)];
    const isFree = (taken) => taken.every((other) => low >= other.high - 0.5 || high <= other.low + 0.5);
    const row = rows.findIndex((taken, index) => index >= Math.min(block.depth, rowCount - 1) && isFree(taken));
    if (row < 0) continue;
    rows[row].push({ low, high });
    placed.push({ heading: block.heading, from, to, left, row });
  }
  return placed;
}

let headingRows = 0;

function paintHeadings(due) {
  const placed = headingsInView(MOST_HEADING_ROWS);
  // The strip does not shrink on zooming in, so that the lanes stay under the pointer.
  headingRows = Math.max(due.has("size") ? 0 : headingRows, ...placed.map(({ row }) => row + 1));
  const parts = placed.flatMap(({ heading, from, to, left, row }) => [
    element("i", "", "", { left: from, width: to - from, top: row * HEADING_PIXELS }),
    Object.assign(element("span", heading, "", { left, top: row * HEADING_PIXELS }), { title: heading }),
  ]);
  byId("headings").replaceChildren(...parts);
  Object.assign(byId("headings").style, { height: `${headingRows * HEADING_PIXELS}px`, width: `${view.width}px` });
}

function startAxis() {
  byId("unit").textContent = timeline.clock.label;
  whenChanged(["zoom", "size"], paintTicks);
  whenChanged(["zoom", "size"], paintHeadings);
}

// The curves in the channels' lanes: drawing them, and reading a value off them.

const FULL_SCALE = 32767;
// A pulse narrower than this is drawn as the bar between its extremes.
const BAR_PIXELS = 3;
// Below this width a curve's line hides its area, which is slow to fill.
const FILLED_PIXELS = 16;

// Each shape is stored once, as the differences between its 16-bit samples.
async function loadWaveforms() {
  const samples = new Int16Array(await unpack(timeline.samples));
  for (let index = 1; index < samples.length; index += 1) samples[index] += samples[index - 1];
  let offset = 0;
  const shapes = timeline.shapeLengths.map((length) => {
    const values = samples.subarray(offset, (offset += length));
    let [low, high] = [0, 0];
    for (let index = 0; index < length; index += 1) {
      low = Math.min(low, values[index]);
      high = Math.max(high, values[index]);
    }
    return { values, low, high };
  });
  for (const lane of timeline.channels) {
    lane.curves = lane.curves.map(([item, shape, size, isReal, color]) => (
      { item: items[item], ...shapes[shape], step: size / FULL_SCALE, isReal, color }
    ));
  }
}

// Each pixel's column keeps its lowest and highest sample, so that thinning hides no peak.
function traceCurve(context, { values }, from, to, zero, gain) {
  const spacing = (to - from) / (values.length - 1);
  const first = Math.max(Math.floor(-from / spacing) - 1, 0);
  const last = Math.min(Math.ceil((view.width - from) / spacing) + 1, values.length - 1);
  const stride = Math.max(Math.floor(1 / spacing), 1);
  context.beginPath();
  context.moveTo(from + first * spacing, zero);
  for (let start = first; start <= last; start += stride) {
    let [low, high] = [start, start];
    for (let index = start + 1; index < start + stride && index <= last; index += 1) {
      if (values[index] < values[low]) low = index;
      if (values[index] > values[high]) high = index;
    }
    const [early, late] = low < high ? [low, high] : [high, low];
    context.lineTo(from + early * spacing, zero + gain * values[early]);
    if (late > early) context.lineTo(from + late * spacing, zero + gain * values[late]);
  }
  context.lineTo(from + last * spacing, zero);
}

function paintCurves(context, lane, top, bottom) {
  const zero = (top + bottom) / 2;
  for (const curve of lane.curves) {
    if (!isInView(curve.item)) continue;
    const [from, to] = [pixelOf(curve.item.start), pixelOf(curve.item.end)];
    const gain = ((top - zero) * curve.step) / (lane.peak || 1);
    context.fillStyle = context.strokeStyle = curve.color;
    context.globalAlpha = 0.4;
    if (to - from < BAR_PIXELS) {
      context.fillRect(from, zero + gain * curve.low, Math.max(to - from, 1), gain * (curve.high - curve.low));
      continue;
    }
    traceCurve(context, curve, from, to, zero, gain);
    if (curve.isReal && to - from > FILLED_PIXELS) context.fill();
    context.globalAlpha = 1;
    context.stroke();
  }
  context.globalAlpha = 1;
}

// The stored sample of `item` that is nearest to `place`. Nothing is interpolated, so the values are exact.
function readChannel(lane, item, place) {
  const curves = lane.curves.filter((curve) => curve.item === item);
  if (!curves.length) return null;
  const steps = curves[0].values.length - 1;
  const index = clamp(Math.round(((place - item.start) / (item.end - item.start)) * steps), 0, steps);
  const peak = Math.max(...curves.map((curve) => Math.abs(curve.step) * FULL_SCALE)) || 1;
  const decimals = clamp(3 - Math.floor(Math.log10(peak)), 0, 12);
  const part = (isReal) => {
    const curve = curves.find((each) => each.isReal === isReal);
    return `${signed(curve ? curve.step * curve.values[index] : 0, decimals)} ${timeline.amplitudeUnit}`;
  };
  return {
    time: clockAt(item.start + (index / steps) * (item.end - item.start)),
    values: `I = ${part(true)}, Q = ${part(false)}`,
  };
}

// The lanes. Only the part in view is painted: shapes on a canvas, and words as elements above it.

const scroller = byId("scroller");
const canvas = byId("canvas");

// Heights come in inches. The lanes fill the pane as far as these limits allow.
const PIXELS_PER_INCH = { least: 68, most: 130 };
const BADGE_SHIFT_PIXELS = 40;
const HEAT_PIXELS = 9;
// As a share of the zoom.
const NEAR_SHARE = 0.05;
const COLORS = { ink: "#1f2933", muted: "#616e7c", faint: "#d9dee3", accent: "#c2255c", block: "#6b5b95" };
let pixelsPerInch = PIXELS_PER_INCH.least;
// On a narrow screen, the pixels at the top of a channel's lane that are kept for its name.
let nameStrip = 0;

const gateLanes = new Map(timeline.gates.map((lane) => [lane.oscillator, Object.assign(lane, { items: [] })]));
const lanesOf = (item) => item.oscillators.map((index) => gateLanes.get(index)).filter(Boolean);
for (const item of items) for (const lane of lanesOf(item)) lane.items.push(item);

// Read once for each painting, since every reading may make the browser lay out the page.
let sight = { top: 0, height: 0 };
const heightOf = (inches) => inches * pixelsPerInch - sight.top;
const isOnScreen = (top, bottom) => heightOf(bottom) >= 0 && heightOf(top) <= sight.height;

function fitLanes() {
  const { least, most } = PIXELS_PER_INCH;
  nameStrip = parseFloat(getComputedStyle(scroller).getPropertyValue("--name-strip"));
  const { top = 0, bottom = Infinity } = timeline.channels[0] ?? {};
  pixelsPerInch = clamp((scroller.clientHeight - 1) / timeline.height, least + nameStrip / (bottom - top), most);
  byId("lanes").style.height = `${timeline.height * pixelsPerInch}px`;
  const middle = ({ top, bottom }) => ({ top: ((top + bottom) / 2) * pixelsPerInch });
  const names = timeline.gates.map((lane) => element("div", `q${lane.oscillator}`, "oscillator", middle(lane)));
  timeline.gates.forEach(({ holds }, index) => holds && names[index].append(element("small", holds)));
  for (const lane of timeline.channels) {
    names.push(element("div", lane.name, "channel", nameStrip ? { top: lane.top * pixelsPerInch + nameStrip / 2 - 1 } : middle(lane)));
    names.at(-1).append(element("small", lane.scale));
  }
  byId("names").replaceChildren(...names);
  const width = Math.max(byId("plot").clientWidth, 3 * EDGE_PIXELS);
  Object.assign(canvas, { width: width * devicePixelRatio, height: scroller.clientHeight * devicePixelRatio });
  Object.assign(canvas.style, { width: `${width}px`, height: `${scroller.clientHeight}px` });
  changed(width === view.width ? "scroll" : "size");
  view.width = width;
}

// Whole pixels are sharp and quick to fill. Deep in a zoom, a box is far wider than the canvas.
function rectangle({ start, end }, top, bottom) {
  const [from, to] = [Math.max(pixelOf(start), -4), Math.min(pixelOf(end), view.width + 4)];
  const [left, upper] = [Math.round(from), Math.round(heightOf(top))];
  return [left, upper, Math.max(Math.round(to) - left, 1), Math.round(heightOf(bottom)) - upper];
}

function fill(context, color, box) {
  context.fillStyle = color;
  context.fillRect(...box);
}

function hatching(context) {
  const tile = Object.assign(document.createElement("canvas"), { width: 10, height: 10 }).getContext("2d");
  tile.strokeStyle = COLORS.faint;
  tile.stroke(new Path2D("M0 10L10 0"));
  return context.createPattern(tile.canvas, "repeat");
}

function paintBackground(context) {
  const rule = (inches, color) => fill(context, color, [0, Math.round(heightOf(inches)), view.width, 1]);
  for (const frame of timeline.flipped.filter(isInView)) {
    fill(context, timeline.flippedColor, rectangle(frame, frame.top, frame.bottom));
  }
  for (const wait of timeline.waits.filter(isInView)) fill(context, hatching(context), rectangle(wait, 0, timeline.height));
  for (const block of timeline.blocks.filter(isInView)) {
    const box = rectangle(block, -0.1, timeline.height + 0.1);
    fill(context, `${COLORS.block}0c`, box);
    context.strokeStyle = `${COLORS.block}90`;
    context.strokeRect(...box);
  }
  for (const { top, bottom } of timeline.gates) rule((top + bottom) / 2, COLORS.faint);
  for (const { top, bottom } of timeline.channels) rule((top + nameStrip / pixelsPerInch + bottom) / 2, COLORS.faint);
  for (const { group } of timeline.gates.slice(1)) rule(group[0], `${COLORS.muted}90`);
  for (const item of pulses) {
    if (item.link && isInView(item) && isOnScreen(...item.link)) fill(context, `${item.color}1a`, rectangle(item, ...item.link));
  }
}

// A band above the step, or a square where it takes no time.
function paintHeat(context, item, lane) {
  const [x, y, width] = rectangle(item, lane.top, lane.bottom);
  fill(context, item.heat, item.end > item.start ? [x, y - HEAT_PIXELS, width, HEAT_PIXELS] : [x - 4, y, 9, 9]);
}

function paintItem(context, item, lane) {
  if (item.kind === "wait") return;
  if (item.kind === "barrier") {
    const [x, top, , height] = rectangle(item, ...lane.group);
    for (let y = 0; y < height; y += 6) fill(context, COLORS.muted, [x - 0.5, top + y, 1, 3]);
    return;
  }
  const box = rectangle(item, lane.top, lane.bottom);
  if (item.kind === "mark") return fill(context, item.color, [box[0] - 1, box[1] - 4, 2, box[3] + 4]);
  if (box[2] < BAR_PIXELS) return fill(context, item.color, box);
  const [x, y, width, height] = box;
  fill(context, item.color, [x, y, width, height]);
  fill(context, item.fill, [x + 1, y + 1, width - 2, height - 2]);
}

// Each box gets as much of its name and angle as the zoom leaves room for.
function boxLabel(item, lane) {
  const [from, to] = [Math.max(pixelOf(item.start), 0), Math.min(pixelOf(item.end), view.width)];
  if (!item.labels || to - from < 10) return [];
  const wordings = item.labels[lane.oscillator === item.oscillators[0] ? 0 : item.labels.length - 1];
  const text = wordings.find((each) => textWidth(each) + 1 <= to - from);
  const top = heightOf((lane.top + lane.bottom) / 2);
  return text ? [element("span", text, "", { left: (from + to) / 2, top })] : [];
}

// The badges of one moment stand side by side, inside the plot. They make way for those before them,
// unless that takes them too far.
function badges(marks, lane) {
  const moments = [];
  for (const mark of marks) {
    const last = moments.at(-1);
    if (last && Math.abs(pixelOf(mark.start) - pixelOf(last[0].start)) < 1e-3) last.push(mark);
    else moments.push([mark]);
  }
  const widthOf = ({ badge }) => textWidth(badge) + 8;
  const top = heightOf((lane.group[0] + lane.top) / 2) + 0.5;
  const made = [];
  let taken = 0;
  for (const moment of moments) {
    const width = moment.reduce((sum, mark) => sum + widthOf(mark), 0);
    const wanted = Math.max(Math.min(pixelOf(moment[0].start) - width / 2, view.width - width), 0);
    if (taken - wanted > BADGE_SHIFT_PIXELS) continue;
    taken = Math.max(taken, wanted);
    for (const mark of moment) {
      if (taken + widthOf(mark) > view.width + 0.5) break;
      made.push(element("span", mark.badge, "badge", { left: taken + widthOf(mark) / 2, top }));
      made.at(-1).style.borderColor = mark.color;
      taken += widthOf(mark);
    }
  }
  return made;
}

const channelsOf = (item) => timeline.channels.filter((lane) => lane.curves.some((curve) => curve.item === item));

function paintSelection(context) {
  const item = view.selected;
  if (!item || !isInView(item)) return;
  Object.assign(context, { strokeStyle: COLORS.ink, lineWidth: 2.5 });
  for (const { top, bottom } of lanesOf(item)) context.strokeRect(...rectangle(item, top, bottom));
  context.lineWidth = 1;
  context.setLineDash([3, 3]);
  for (const { top, bottom } of channelsOf(item)) context.strokeRect(...rectangle(item, top, bottom));
  context.setLineDash([]);
}

function paintLanes() {
  const context = canvas.getContext("2d", { alpha: false });
  sight = { top: scroller.scrollTop, height: scroller.clientHeight };
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  fill(context, "white", [0, 0, view.width, sight.height]);
  paintBackground(context);
  for (const lane of timeline.channels) {
    if (isOnScreen(lane.top, lane.bottom)) paintCurves(context, lane, heightOf(lane.top) + nameStrip, heightOf(lane.bottom));
  }
  const words = [];
  for (const lane of timeline.gates.filter(({ group }) => isOnScreen(...group))) {
    const shown = lane.items.filter(isInView);
    for (const item of shown) paintItem(context, item, lane);
    for (const item of shown) if (item.heat) paintHeat(context, item, lane);
    words.push(...shown.flatMap((item) => boxLabel(item, lane)), ...badges(shown.filter((item) => item.badge), lane));
  }
  paintSelection(context);
  byId("surface").style.top = `${sight.top}px`;
  byId("labels").replaceChildren(...words);
}

function revealLanes() {
  const gates = view.selected ? lanesOf(view.selected) : [];
  if (!gates.length) return;
  const top = Math.min(...gates.map(({ group }) => group[0]));
  const bottom = Math.max(...[...gates, ...channelsOf(view.selected)].map((lane) => lane.bottom));
  scrollPaneTo(scroller, top * pixelsPerInch, bottom * pixelsPerInch + 4);
}

// Unless a pulse near the cursor is in sight already, the lanes go to the nearest one.
function followPulses() {
  const isInSight = (item) => lanesOf(item).some(({ top, bottom }) => top * pixelsPerInch >= scroller.scrollTop && bottom * pixelsPerInch <= scroller.scrollTop + scroller.clientHeight);
  const shown = pulses.filter(isInView);
  const nearest = shown[best(shown, (item) => distanceTo(item, view.cursor))];
  const reach = nearest && distanceTo(nearest, view.cursor) + NEAR_SHARE * span();
  if (!nearest || shown.some((item) => distanceTo(item, view.cursor) <= reach && isInSight(item))) return;
  scroller.scrollTop = lanesOf(nearest)[0].top * pixelsPerInch - scroller.clientHeight / 3;
}

function startLaneChooser() {
  const chooser = byId("lane");
  chooser.append(...timeline.gates.map(({ oscillator, holds }) => new Option(`q${oscillator}${holds && `: ${holds}`}`, oscillator)));
  chooser.onchange = () => {
    scroller.scrollTop = gateLanes.get(Number(chooser.value)).group[0] * pixelsPerInch;
    chooser.selectedIndex = 0;
  };
  whenChanged(["size"], () => { chooser.hidden = scroller.scrollHeight <= scroller.clientHeight; });
}

function startLanes() {
  const longest = Math.max(48, ...[...timeline.channels.flatMap(({ name, scale }) => [name, scale]), ...timeline.gates.map(({ holds }) => holds)].map(textWidth));
  document.documentElement.style.setProperty("--names", `${Math.ceil(longest) + 10}px`);
  whenChanged(["cursor", "zoom"], (due) => due.has("selection") || followPulses());
  whenChanged(["reveal"], revealLanes);
  startLaneChooser();
  whenChanged(["zoom", "size", "scroll", "selection"], paintLanes);
  whenChanged(["zoom", "size", "cursor"], () => { byId("cursor").style.left = `${pixelOf(view.cursor)}px`; });
  scroller.addEventListener("scroll", () => changed("scroll"));
  // Resizing clears the canvas, which must not be seen.
  new ResizeObserver(() => { fitLanes(); paintLanes(); }).observe(scroller);
  fitLanes();
}
