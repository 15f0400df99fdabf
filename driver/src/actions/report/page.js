// Fills the page from the build's data. Names only ever become text nodes.

const PAGE_OF_STEPS = 50;
const MOST_REASONS = 100;

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const largest = (items, value) => items.reduce((most, item) => Math.max(most, value(item)), 0);

function time(ms) {
  if (ms < 1000) return `${ms.toFixed(ms > 0 && ms < 10 ? 1 : 0)} ms`;
  if (ms < 60e3) return `${(ms / 1000).toFixed(1)} s`;
  if (ms < 3600e3) return `${Math.floor(ms / 60e3)} min ${Math.floor(ms / 1000) % 60} s`;
  return `${Math.floor(ms / 3600e3)} h ${Math.floor(ms / 60e3) % 60} min`;
}

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

const cell = (className, ...children) => element("td", className, ...children);

function meter(ms, longest) {
  const node = cell("meter", time(ms));
  node.style.setProperty("--share", `${(100 * ms) / (longest || 1)}%`);
  return node;
}

function fill(id, rows, whenEmpty) {
  const colSpan = byId(id).parentElement.rows[0].cells.length;
  const empty = element("tr", "", Object.assign(cell("quiet", whenEmpty), { colSpan }));
  byId(id).replaceChildren(...(rows.length ? rows : [empty]));
}

const resultOf = (step) => `${step.remote ? "remote " : ""}${step.result}${step.failed ? ", failed" : ""}`;

function showSummary(build) {
  document.title = `${build.command} · Odin build report`;
  byId("command").textContent = build.command;
  byId("context").append(`in ${build.directory} · ${new Date(build.start).toLocaleString()}`);
  if (build.failure) byId("context").append(" · ", element("b", "failed", `failed (${build.failure})`));

  const having = (result) => build.steps.filter((step) => step.result === result);
  const hits = having("hit");
  const figures = [
    ["Build time", time(build.duration), ""],
    ["Hit rate", `${Math.floor((100 * hits.length) / (build.steps.length || 1))}%`, ""],
    ["Hits", count(hits.length), "hit"],
    ["Misses", count(having("miss").length), "miss"],
    ["Uncacheable", count(having("uncacheable").length), "uncacheable"],
    ["Time saved", time(sum(hits, (step) => Math.max(step.cost - step.duration, 0))), ""],
  ];
  for (const [label, value, colour] of figures) {
    byId("figures").append(element("div", "", element("dt", "", label), element("dd", colour, value)));
  }
}

// The bars of a whole build's processes. One that was a step takes that step's result.
function processTree({ processes, steps }) {
  const bars = processes.map((process) => {
    const step = steps[process.step];
    if (step) step.command = process.command;
    const reasons = [process.command, ...(step?.reasons ?? [])];
    return { result: "ran", ...step, ...process, name: step?.name ?? process.name, reasons };
  });
  for (const bar of bars) bar.parent = bars[bar.parent];
  return bars.sort((a, b) => a.start - b.start);
}

function showPrograms(programs) {
  byId("by-program").hidden = !programs.length;
  const rows = programs.map(({ name, runs, time }) =>
    element("tr", "", cell("name", name), cell("number", count(runs)), meter(time, programs[0].time)),
  );
  fill("programs", rows, "");
}

function showFindings(findings) {
  byId("audit").hidden = !findings;
  const rows = (findings ?? []).map(({ place, kind, headline, details }) =>
    element(
      "tr",
      "",
      cell("name", place),
      cell("failed", kind),
      cell("", headline, element("p", "name quiet", details.join("\n"))),
    ),
  );
  fill("findings", rows, "The audit found nothing new.");
}

function showTimeline(build, bars, find) {
  const tip = byId("tip");
  const timeline = new Timeline(byId("timeline"), bars, build.duration, {
    pick: (step) => find(step.name),
    zoom: (zoomed) => (byId("unzoom").disabled = !zoomed),
    hover(step, { clientX, clientY }) {
      tip.hidden = !step;
      if (!step) return;
      tip.textContent = [step.name, `${resultOf(step)}, ${time(step.duration)}`, ...step.reasons].join("\n");
      tip.style.left = `${Math.max(Math.min(clientX + 12, innerWidth - tip.offsetWidth - 24), 0)}px`;
      tip.style.top = `${clientY + 16}px`;
    },
  });
  byId("unzoom").onclick = () => timeline.show(0, build.duration);
}

function showReasons(steps, find) {
  const totals = new Map();
  for (const step of steps) {
    for (const reason of step.reasons) {
      const total = totals.get(reason) ?? { reason, steps: 0, duration: 0 };
      totals.set(reason, { reason, steps: total.steps + 1, duration: total.duration + step.duration });
    }
  }
  const ranked = [...totals.values()].sort((a, b) => b.duration - a.duration).slice(0, MOST_REASONS);
  const rows = ranked.map(({ reason, steps, duration }) => {
    const cells = [cell("", reason), cell("number", count(steps)), meter(duration, ranked[0].duration)];
    return Object.assign(element("tr", "opens", ...cells), { onclick: () => find(reason) });
  });
  fill("reasons", rows, steps.length ? "Every step was a hit." : "No call went through the cache.");
}

function showHeaders(headers) {
  const shown = headers.filter((header) => byId("system").checked || !header.system);
  shown.sort((a, b) => b.cost - a.cost);
  const rows = shown.map(({ name, readers, cost }) =>
    element("tr", "", cell("name", name), cell("number", count(readers)), meter(cost, shown[0].cost)),
  );
  fill("headers", rows, "No step read a header of the project's own.");
}

function showSteps(steps, limit) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const text = (step) => [step.name, step.kind, resultOf(step), ...step.reasons].join("\n").toLowerCase();
  const matching = steps.filter((step) => text(step).includes(wanted));
  const order = byId("order").value;
  if (order !== "start") matching.sort((a, b) => b[order] - a[order]);

  const measure = (step) => (order === "cost" ? step.cost : step.duration);
  const longest = largest(matching, measure);
  const rows = matching.slice(0, limit).map((step) =>
    element(
      "tr",
      "",
      cell("name", element("details", "", element("summary", "", step.name), element("p", "quiet", step.command))),
      cell("", step.kind),
      cell(step.failed ? "failed" : step.result, resultOf(step)),
      cell("", step.reasons.join("\n")),
      meter(measure(step), longest),
    ),
  );
  fill("steps", rows, "No step matches.");
  Object.assign(byId("more"), {
    hidden: matching.length <= limit,
    textContent: `Show more of the ${count(matching.length)} steps`,
    onclick: () => showSteps(steps, limit * 4),
  });
}

function main() {
  const build = JSON.parse(byId("data").textContent);
  const tree = processTree(build);
  build.steps.sort((a, b) => a.start - b.start);
  const refreshSteps = () => showSteps(build.steps, PAGE_OF_STEPS);
  const find = (text) => {
    byId("filter").value = text;
    refreshSteps();
    byId("filter").scrollIntoView({ behavior: "smooth", block: "nearest" });
  };
  byId("filter").oninput = byId("order").onchange = refreshSteps;
  byId("system").onchange = () => showHeaders(build.headers);

  showSummary(build);
  showFindings(build.findings);
  showReasons(build.steps, find);
  showHeaders(build.headers);
  refreshSteps();
  showPrograms(build.programs);
  showTimeline(build, tree.length ? tree : build.steps, find);
}

main();
