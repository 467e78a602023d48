"use strict";
const MOST_POINTS = 3000;  // of each kind on each baseline; the newest are kept
const byId = id => document.getElementById(id);
const rows = new Map();  // table rows, by job
let watched = null, stream = null, series = new Map(), drawing = false;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

async function call(path, options) {
  const response = await fetch(path, options);
  byId("login").hidden = response.status !== 401;
  const body = response.status === 204 ? null : await response.json();
  if (!response.ok) throw new Error(typeof body.detail === "string" ? body.detail : JSON.stringify(body.detail));
  return body;
}

// Runs an action of the user's, and shows why it failed.
const attempt = action => async event => {
  event.preventDefault();
  byId("message").textContent = "";
  try {
    await action();
    await refresh();
  } catch (error) {
    byId("message").textContent = error.message;
  }
};

// Rows are updated in place, so that a button stays the same one while it is being clicked.
function showJob(job) {
  if (!rows.has(job.id)) {
    const parts = {
      state: element("td"),
      progress: element("progress", {max: 1}),
      cancel: element("button", {onclick: attempt(() => call(`jobs/${job.id}/cancel`, {method: "POST"}))}, "Cancel"),
      report: element("a", {href: `jobs/${job.id}/files/report.html`}, "Report"),
    };
    const actions = element("td", {}, element("button", {onclick: attempt(() => watch(job))}, "Watch"), parts.cancel, parts.report);
    parts.row = element("tr", {}, element("td", {title: job.job}, job.name), element("td", {}, job.submitted_utc),
      parts.state, element("td", {}, parts.progress), actions);
    rows.set(job.id, parts);
    byId("jobs").prepend(parts.row);
  }
  const {row, state, progress, cancel, report} = rows.get(job.id);
  row.className = job.id === watched ? "chosen" : "";
  const cause = job.error ?? job.verdict;
  Object.assign(state, {className: job.verdict ?? job.state, textContent: cause ? `${job.state}: ${cause}` : job.state});
  if (job.id === watched) byId("warnings").replaceChildren(...job.warnings.map(text => element("li", {}, text)));
  progress.value = job.progress;
  cancel.hidden = job.finished_utc !== null;
  report.hidden = job.state !== "done";
}

async function refresh() {
  (await call("jobs")).reverse().forEach(showJob);
}

function watch(job) {
  stream?.close();
  watched = job.id;
  byId("watch").hidden = false;
  byId("title").textContent = `${job.name}: ${job.follow ? "live" : "final"} delays`;
  const own = stream = new EventSource(`jobs/${job.id}/events`);
  own.onopen = () => {  // each connection starts from the first row
    series = new Map();
    byId("baseline").replaceChildren();
    draw();
  };
  own.addEventListener("status", event => {
    const status = JSON.parse(event.data);
    showJob(status);
    if (status.finished_utc) own.close();
  });
  for (const kind of ["group", "phase"]) own.addEventListener(kind, event => addRows(kind, JSON.parse(event.data)));
}

function addRows(kind, added) {
  for (const row of added.filter(row => !row.flag)) {
    const name = `${row.source} ${row.station_a}-${row.station_b}`, time = Date.parse(row.time_utc + "Z") / 1000;
    if (!series.has(name)) {
      series.set(name, {group: [], phase: []});
      byId("baseline").append(element("option", {value: name}, name));
    }
    const points = series.get(name)[kind];
    if (!Number.isNaN(time) && points.push([time, row.residual_s * 1e9]) > MOST_POINTS) points.shift();
  }
  if (!drawing) setTimeout(draw, 100);
  drawing = true;
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

function scale(values, least, from, to) {
  const low = Math.min(...values), high = Math.max(...values), margin = Math.max((high - low) * 0.05, least);
  const at = share => low - margin + share * (high - low + 2 * margin);
  return {at, place: value => from + (to - from) * (value - at(0)) / (at(1) - at(0))};
}

function draw() {
  drawing = false;
  const chosen = series.get(byId("baseline").value), plot = byId("plot");
  if (!chosen) return plot.replaceChildren(shape("text", {x: 500, y: 150, "text-anchor": "middle"}, "no good rows yet"));
  const all = [...chosen.group, ...chosen.phase];
  const x = scale(all.map(point => point[0]), 2, 90, 960), y = scale(all.map(point => point[1]), 0.002, 270, 25);
  const shapes = [shape("text", {x: 5, y: 12}, "residual, ns")];
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    const level = y.place(y.at(share)), clock = new Date(x.at(share) * 1000).toISOString().slice(11, 19);
    shapes.push(shape("line", {class: "grid", x1: 90, x2: 960, y1: level, y2: level}),
      shape("text", {x: 82, y: level + 4, "text-anchor": "end"}, y.at(share).toFixed(3)),
      shape("text", {x: x.place(x.at(share)), y: 292, "text-anchor": "middle"}, clock));
  }
  for (const [kind, r] of [["group", 4], ["phase", 2.2]]) {
    shapes.push(...chosen[kind].map(([time, delay]) => shape("circle", {class: kind, r, cx: x.place(time), cy: y.place(delay)})));
  }
  plot.replaceChildren(...shapes);
}

byId("baseline").onchange = draw;
byId("login").onsubmit = attempt(() => call("session", {method: "POST", headers: {Authorization: `Bearer ${byId("token").value}`}}));
byId("submit").onsubmit = attempt(async () => {
  const body = JSON.stringify({job: byId("job").value, follow: byId("follow").checked});
  watch(await call("jobs", {method: "POST", headers: {"Content-Type": "application/json"}, body}));
});
(async function poll() {
  // A refusal is an answer too; and the next try may find the server back.
  byId("lost").hidden = await refresh().then(() => true, error => !(error instanceof TypeError || error instanceof SyntaxError));
  setTimeout(poll, 2000);
})();
