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
