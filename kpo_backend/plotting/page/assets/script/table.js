// The table of instructions. Only the rows in sight exist, between two spacers, so its length costs nothing.

const SPARE_ROWS = 12;

const rowsPane = byId("rows");
// Row i describes item i.
let rowOrder = items.map((_, index) => index);
let builtRows = null;
// Every row is as high as the header, which takes several lines on a narrow screen.
let rowPixels = 1;

const isAtCursor = ({ start, end }) => (start <= view.cursor && view.cursor < end) || start === view.cursor;

function buildRows(first, last) {
  const spacer = (count) => Object.assign(element("tr", "", "", { height: count * rowPixels }), { ariaHidden: true });
  const rows = rowOrder.slice(first, last).map((index, offset) => {
    const row = Object.assign(element("tr"), { ariaRowIndex: first + offset + 2 });
    row.dataset.item = index;
    row.append(...table.columns.map(({ cells, isNumeric }) => element("td", cells[index], isNumeric ? "numeric" : "")));
    return row;
  });
  rowsPane.querySelector("tbody").replaceChildren(spacer(first), ...rows, spacer(rowOrder.length - last));
  builtRows = { first, last, rows };
}

function paintRows() {
  const first = Math.floor(rowsPane.scrollTop / rowPixels);
  const last = Math.min(first + Math.ceil(rowsPane.clientHeight / rowPixels), rowOrder.length);
  if (!builtRows || first < builtRows.first || last > builtRows.last) {
    buildRows(Math.max(first - SPARE_ROWS, 0), Math.min(last + SPARE_ROWS, rowOrder.length));
  }
  for (const row of builtRows.rows) {
    const item = items[row.dataset.item];
    row.classList.toggle("outside", item.end < view.left || item.start > view.right);
    row.classList.toggle("at-cursor", isAtCursor(item));
    row.ariaCurrent = item === view.selected;
  }
}

function fitRows() {
  rowPixels = rowsPane.querySelector("thead tr").getBoundingClientRect().height;
  builtRows = null;
  paintRows();
}

// The selected row while the cursor is in its pulse, and otherwise the row nearest to the cursor.
function followCursor() {
  const { selected, cursor } = view;
  const score = (index) => distanceTo(items[index], cursor) - (items[index] === selected && !distanceTo(selected, cursor));
  const position = best(rowOrder, score);
  // The header covers one row.
  scrollPaneTo(rowsPane, position * rowPixels, (position + 2) * rowPixels + 2);
}

// Empty cells come last in either direction.
function sortRows(header, { keys }) {
  const direction = header.ariaSort === "ascending" ? -1 : 1;
  for (const other of header.parentElement.children) other.ariaSort = null;
  header.ariaSort = direction > 0 ? "ascending" : "descending";
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  rowOrder.sort((a, b) => {
    const [one, other] = [keys[a], keys[b]];
    return (one === null || other === null ? (one === null) - (other === null) : direction * compare(one, other)) || a - b;
  });
  rowsPane.scrollTop = 0;
  builtRows = null;
  paintRows();
}

function stepRow(event) {
  const page = Math.max(Math.floor(rowsPane.clientHeight / rowPixels) - 2, 1);
  const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity }[event.key];
  if (!step || !items.length) return;
  event.preventDefault();
  const position = rowOrder.indexOf(items.indexOf(view.selected));
  show(items[rowOrder[clamp(position + step, 0, items.length - 1)]]);
}

function startTable() {
  for (const column of table.columns) {
    const header = element("th", "", column.isNumeric ? "numeric" : "");
    // Columns keep their widths whichever rows exist.
    const longest = column.cells.reduce((most, cell) => Math.max(most, cell.length), column.name.length + 1);
    header.style.setProperty("--characters", longest);
    header.append(Object.assign(element("button", column.name), { onclick: () => sortRows(header, column) }));
    rowsPane.querySelector("thead tr").append(header);
  }
  rowsPane.querySelector("th").ariaSort = "ascending";
  rowsPane.querySelector("table").ariaRowCount = items.length + 1;
  rowsPane.addEventListener("scroll", paintRows);
  rowsPane.addEventListener("keydown", stepRow);
  rowsPane.addEventListener("click", ({ target }) => {
    const row = target.closest("[data-item]");
    if (row) show(items[row.dataset.item]);
  });
  new ResizeObserver(fitRows).observe(rowsPane);
  fitRows();
  whenChanged(["cursor"], followCursor);
  whenChanged(["cursor", "zoom", "selection"], paintRows);
}
