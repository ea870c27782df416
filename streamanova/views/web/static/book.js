// The book. The server sorts and filters it; the page holds only the rows near the screen.
import { amend, go } from "./address.js";
import { byId, show } from "./dom.js";

const SPARE = 40; // rows fetched above and below the screen

export class BookView {
  element = byId("book");
  #grid = byId("grid");
  #rows = new Map(); // by hedge name
  #wanted = { sort: "worst", reverse: "", filter: "", only: "" };
  #held = { first: 0, end: 0, total: 0 };
  #cursor = { index: 0, name: null };
  #scrolled = 0;
  #typedAhead = null; // keys pressed while the rows are still those of an earlier filter

  constructor(refresh) {
    this.refresh = refresh;
    this.#listen();
  }

  get rowHeight() {
    return parseFloat(getComputedStyle(this.#grid).getPropertyValue("--row"));
  }

  enter(settings) {
    const { sort = "worst", reverse = "", filter = "", only = "", feeds = "" } = settings;
    this.#wanted = { sort, reverse, filter, only };
    this.#typedAhead = [];
    byId("filter").value = filter;
    byId("feeds").open = Boolean(feeds);
    this.#grid.scrollTop = this.#scrolled;
    this.#grid.focus({ preventScroll: true, focusVisible: this.#cursor.name !== null });
  }

  leave() {}

  request() {
    const [first, end] = this.#onScreen();
    const offset = Math.max(0, first - SPARE);
    const feeds = byId("feeds").open ? "1" : "";
    return ["api/book", { ...this.#wanted, offset, limit: end + SPARE - offset, feeds }];
  }

  render(page) {
    show(byId("headline"), page.headline);
    show(byId("chips"), page.chips);
    if (page.feeds) show(byId("feeds").lastElementChild, page.feeds);
    for (const id of ["none", "footnote"]) {
      Object.assign(byId(id), { textContent: page[id], hidden: !page[id] });
    }
    this.element.classList.toggle("accounts-only", page.accounts_only);
    this.#grid.setAttribute("aria-rowcount", page.total + 1);
    this.#held = { first: page.offset, end: page.offset + page.rows.length, total: page.total };
    this.#fillRows(page);
    this.#placeRows();
    this.#markCursor();
    for (const button of byId("head").querySelectorAll("button")) {
      const sorted = button.dataset.sort === page.sort;
      button.parentElement.ariaSort = sorted ? page.direction : null;
    }
    const keys = this.#typedAhead ?? [];
    this.#typedAhead = null;
    keys.forEach((key) => this.#press(key));
  }

  #fillRows(page) {
    const before = this.#rows;
    this.#rows = new Map();
    page.rows.forEach(({ name, cells }, position) => {
      const index = page.offset + position;
      const row = before.get(name) ?? this.#newRow(cells.length);
      before.delete(name);
      this.#rows.set(name, Object.assign(row, { index, name, ariaRowIndex: index + 2 }));
      row.id = `row-${index}`;
      cells.forEach((cell, column) => show(row.children[column], cell));
      row.querySelector("a").tabIndex = -1; // the arrow keys move through the rows
    });
    before.forEach((row) => row.remove());
    // The document's order is the one that a screen reader and the browser's search follow.
    let next = byId("rows").firstElementChild;
    for (const row of this.#rows.values()) {
      if (row === next) next = row.nextElementSibling;
      else byId("rows").insertBefore(row, next);
    }
  }

  // A trade is never cut, so the rows grow to hold the longest. They shrink only with a new width,
  // since otherwise they would jump as the reader scrolls.
  #placeRows() {
    const rows = [...this.#rows.values()];
    const extra = Math.max(0, ...rows.map((row) => row.scrollHeight - row.clientHeight));
    if (extra > 0) this.#grid.style.setProperty("--row", `${this.rowHeight + extra + 4}px`);
    const height = this.rowHeight;
    byId("rows").style.height = `${this.#held.total * height}px`;
    rows.forEach((row) => (row.style.transform = `translateY(${row.index * height}px)`));
  }

  #newRow(columns) {
    const row = Object.assign(document.createElement("div"), { className: "row", role: "row" });
    for (let column = 0; column < columns; column++) {
      const { className } = byId("head").children[column];
      row.append(Object.assign(document.createElement("div"), { className, role: "gridcell" }));
    }
    return row;
  }

  #onScreen() {
    const first = Math.floor(this.#grid.scrollTop / this.rowHeight);
    return [first, first + Math.ceil(innerHeight / this.rowHeight)];
  }

  // The cursor stays with its hedge when the order changes under it.
  #markCursor() {
    const cursor = this.#cursor;
    cursor.index = this.#rows.get(cursor.name)?.index ?? cursor.index;
    this.#rows.forEach((row, name) => {
      row.ariaSelected = row.index === cursor.index;
      if (row.index === cursor.index && cursor.name !== null) cursor.name = name;
    });
    this.#grid.setAttribute("aria-activedescendant", `row-${cursor.index}`);
  }

  #moveCursor(index) {
    index = Math.max(0, Math.min(index, this.#held.total - 1));
    this.#cursor = { index, name: "" };
    const top = index * this.rowHeight;
    const least = top + 2 * this.rowHeight - this.#grid.clientHeight;
    this.#grid.scrollTop = Math.min(top, Math.max(least, this.#grid.scrollTop));
    this.#markCursor();
  }

  #change(settings) {
    Object.assign(this.#wanted, settings);
    amend(settings);
    this.#typedAhead = [];
    this.#grid.scrollTop = 0;
    this.#cursor = { index: 0, name: null };
    this.refresh({ changed: true });
  }

  #open(row) {
    if (row) go({ hedge: row.name });
  }

  // Returns whether the key means anything here.
  #press(key) {
    const { index } = this.#cursor;
    const screen = Math.floor(this.#grid.clientHeight / this.rowHeight) - 1;
    const moves = {
      ArrowDown: index + 1,
      ArrowUp: index - 1,
      PageDown: index + screen,
      PageUp: index - screen,
      Home: 0,
      End: Infinity,
    };
    if (key !== "Enter" && !(key in moves)) return false;
    if (this.#typedAhead) this.#typedAhead.push(key);
    else if (key !== "Enter") this.#moveCursor(moves[key]);
    else if (byId(`row-${index}`)) this.#open(byId(`row-${index}`));
    else if (index < this.#held.total) this.#typedAhead = [key]; // its row is on the way
    return true;
  }

  #listen() {
    const [grid, filter] = [this.#grid, byId("filter")];
    grid.addEventListener("scroll", () => {
      if (this.element.hidden) return;
      this.#scrolled = grid.scrollTop;
      const [first, end] = this.#onScreen();
      const held = this.#held;
      const short = Math.min(end + SPARE / 2, held.total) > held.end;
      if (short || Math.max(first - SPARE / 2, 0) < held.first) this.refresh();
    });
    grid.addEventListener("keydown", (event) => {
      if (event.target === grid && this.#press(event.key)) event.preventDefault();
    });
    addEventListener("resize", () => {
      grid.style.removeProperty("--row");
      if (!this.element.hidden) this.refresh();
    });
    byId("rows").addEventListener("click", ({ target }) => {
      if (!target.closest("a")) this.#open(target.closest(".row"));
    });
    byId("head").addEventListener("click", ({ target: { dataset } }) => {
      const again = dataset.sort === this.#wanted.sort && !this.#wanted.reverse;
      if (dataset.sort) this.#change({ sort: dataset.sort, reverse: again ? "1" : "" });
    });
    byId("chips").addEventListener("click", ({ target }) => {
      const only = target.closest("button")?.dataset.only;
      if (only !== undefined) this.#change({ only: only === this.#wanted.only ? "" : only });
    });
    byId("feeds").addEventListener("toggle", ({ target }) => {
      amend({ feeds: target.open ? "1" : "" });
      this.refresh();
    });
    filter.addEventListener("input", () => this.#change({ filter: filter.value }));
    filter.addEventListener("keydown", ({ key }) => {
      if (key === "ArrowDown" || key === "Enter") grid.focus();
    });
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || this.element.hidden || event.target.matches("input")) return;
      event.preventDefault();
      filter.select();
    });
  }
}
