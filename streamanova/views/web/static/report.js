// Opens any day of any hedge. A hedge's days are packed in its section, and unpacked on demand.
(async () => {
  const AT_ONCE = 3; // hedges whose charts do not wait to be scrolled to
  const unpacked = new Map();
  const grids = new Map();
  const undrawn = new Map();

  function unpack(section) {
    if (!unpacked.has(section)) {
      const bytes = Uint8Array.from(atob(section.dataset.packed), (c) => c.charCodeAt(0));
      const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
      unpacked.set(section, new Response(stream).json());
    }
    return unpacked.get(section);
  }

  // Shows the day, and leaves its charts to `draw`. The markup in the pack has its text escaped.
  async function load(section, day) {
    const { frame, days } = await unpack(section);
    if (section.hidden) Object.assign(section, { innerHTML: frame, hidden: false });
    section.dataset.day = day = Object.hasOwn(days, day) ? day : section.dataset.day;
    section.querySelector(".above").innerHTML = days[day].above;
    section.querySelector(".below").innerHTML = days[day].below;
    prepare(section, days[day].charts);
  }

  function prepare(section, charts) {
    for (const link of section.querySelectorAll("a[data-day]")) {
      link.closest("tr").ariaCurrent = link.dataset.day === section.dataset.day ? "true" : null;
    }
    if (!grids.has(section)) grids.set(section, new ChartGrid(section.querySelector(".charts")));
    grids.get(section).clear();
    undrawn.set(section, charts);
  }

  function draw(section, how = "draw") {
    const view = undrawn.get(section);
    if (undrawn.delete(section)) return grids.get(section)[how](view);
  }

  // The address is #hedge-NUMBER/DATE, or only #hedge-NUMBER.
  async function follow() {
    const [id, day] = location.hash.slice(1).split("/");
    const section = document.getElementById(id);
    if (!section?.dataset.packed) return;
    await load(section, day);
    (day ? section.querySelector(".above") : section).scrollIntoView();
    await draw(section);
  }

  const near = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && draw(entry.target)),
    { rootMargin: "600px" },
  );
  const shown = [...document.querySelectorAll("[data-packed]:not([hidden])")];
  addEventListener("hashchange", follow);
  addEventListener("click", ({ target }) => target.closest("a")?.hash === location.hash && follow());
  addEventListener("beforeprint", () => [...undrawn.keys()].forEach((s) => draw(s, "drawAtOnce")));
  shown.forEach((s) => prepare(s, JSON.parse(s.querySelector(".charts").dataset.first)));
  await follow();
  shown.forEach((section) => near.observe(section));
  for (const section of shown.slice(0, AT_ONCE)) await draw(section);
})();
