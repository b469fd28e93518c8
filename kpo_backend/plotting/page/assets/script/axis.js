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
