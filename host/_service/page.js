"use strict";
const MOST_POINTS = 600;  // of each kind on each baseline; the newest are kept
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
      remove: element("button", {onclick: attempt(() => remove(job))}, "Delete"),
      report: element("a", {href: `jobs/${job.id}/files/report.html`}, "Report"),
    };
    const actions = element("td", {}, element("button", {onclick: attempt(() => watch(job))}, "Watch"), parts.cancel, parts.remove, parts.report);
    parts.row = element("tr", {}, element("td", {title: job.job}, job.name), element("td", {}, job.submitted_utc),
      parts.state, element("td", {}, parts.progress), actions);
    rows.set(job.id, parts);
    byId("jobs").prepend(parts.row);
  }
  const {row, state, progress, cancel, report, remove: deleting} = rows.get(job.id);
  row.className = job.id === watched ? "chosen" : "";
  const cause = job.error ?? job.verdict;
  Object.assign(state, {className: job.verdict ?? job.state, textContent: cause ? `${job.state}: ${cause}` : job.state});
  if (job.id === watched) {
    Object.assign(byId("state"), {className: state.className, textContent: state.textContent});
    byId("warnings").replaceChildren(...job.warnings.map(text => element("li", {}, text)));
  }
  progress.value = job.progress;
  cancel.hidden = job.finished_utc !== null;
  deleting.hidden = job.finished_utc === null;
  report.hidden = job.state !== "done";
}

async function remove(job) {
  if (!confirm(`Delete ${job.name} and its results?`)) return;
  await call(`jobs/${job.id}`, {method: "DELETE"});
  rows.get(job.id).row.remove();
  if (job.id === watched) byId("watch").hidden = true;
}

async function showFiles(job) {
  const names = (await call(`jobs/${job.id}/files`)).filter(name => /\.(txt|csv|tdm|html)$/.test(name));
  if (job.id === watched) byId("links").replaceChildren(...names.map(name => element("a", {href: `jobs/${job.id}/files/${name}`}, name)));
}

function showStations(stations) {
  byId("stations").replaceChildren(...stations.map(({id, state, reached_utc, age_s}) => element("span", {className: state},
    reached_utc ? `${id}: ${state}, up to ${reached_utc.slice(11)}, ${age_s.toFixed(0)} s ago` : `${id}: ${state}`)));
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
    showStations([]);
    draw();
  };
  own.addEventListener("status", event => {
    const status = JSON.parse(event.data);
    showJob(status);
    showFiles(status).catch(() => {});  // the next status tries again
    if (status.finished_utc) {
      own.close();
      showStations([]);
    }
  });
  own.addEventListener("stations", event => showStations(JSON.parse(event.data).stations));
  for (const kind of ["group", "phase"]) own.addEventListener(kind, event => addRows(kind, JSON.parse(event.data)));
}

function addRows(kind, added) {
  for (const row of added) {
    const name = `${row.source} ${row.station_a}-${row.station_b}`, time = Date.parse(row.time_utc + "Z") / 1000;
    if (!series.has(name)) series.set(name, {group: [], phase: [], flagged: []});
    const points = series.get(name)[row.flag ? "flagged" : kind];
    const point = {time, ns: row.residual_s * 1e9, sigmaNs: row.sigma_s * 1e9, flag: row.flag};
    if (!Number.isNaN(time) && points.push(point) > MOST_POINTS) points.shift();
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

// Flagged rows stand along the foot, since their values may be anywhere or nowhere.
function chart(name, {group, phase, flagged}) {
  const plot = shape("svg", {viewBox: "0 0 400 220", role: "img", "aria-label": name});
  const delays = [...phase.map(point => point.ns), ...group.flatMap(point => [point.ns - point.sigmaNs, point.ns + point.sigmaNs])];
  const x = scale([...group, ...phase, ...flagged].map(point => point.time), 2, 70, 370);
  const y = scale(delays.length ? delays : [0], 0.002, 185, 25);
  const flags = [...new Set(flagged.map(point => point.flag))].join(", ");
  plot.append(shape("text", {x: 70, y: 14}, `${name}, residual in ns`), shape("text", {x: 370, y: 14, class: "flagged", "text-anchor": "end"}, flags));
  for (const share of [0, 0.5, 1]) {
    const level = y.place(y.at(share)), clock = new Date(x.at(share) * 1000).toISOString().slice(11, 19);
    plot.append(shape("line", {class: "grid", x1: 70, x2: 370, y1: level, y2: level}),
      shape("text", {x: 64, y: level + 4, "text-anchor": "end"}, y.at(share).toFixed(3)),
      shape("text", {x: x.place(x.at(share)), y: 212, "text-anchor": "middle"}, clock));
  }
  const dot = (kind, r, point, cy) => shape("circle", {class: kind, r, cx: x.place(point.time), cy});
  const bars = group.map(point => `M${x.place(point.time)} ${y.place(point.ns - point.sigmaNs)}V${y.place(point.ns + point.sigmaNs)}`);
  plot.append(shape("path", {class: "bar", d: bars.join("")}), ...group.map(point => dot("group", 3, point, y.place(point.ns))),
    ...phase.map(point => dot("phase", 1.8, point, y.place(point.ns))), ...flagged.map(point => dot("flagged", 2.2, point, 193)));
  return plot;
}

function draw() {
  drawing = false;
  byId("plot").replaceChildren(...(series.size ? [...series].map(own => chart(...own)) : ["no rows yet"]));
}

byId("login").onsubmit = attempt(() => call("session", {method: "POST", headers: {Authorization: `Bearer ${byId("token").value}`}}));
byId("submit").onsubmit = attempt(async () => {
  const options = ["late_s", "idle_s", "backend"].map(key => [key, byId(key).value]).filter(([, value]) => value);
  const body = JSON.stringify({job: byId("job").value, follow: byId("follow").checked, ...Object.fromEntries(options)});
  watch(await call("jobs", {method: "POST", headers: {"Content-Type": "application/json"}, body}));
});
(async function poll() {
  // A refusal is an answer too; and the next try may find the server back.
  byId("lost").hidden = await refresh().then(() => true, error => !(error instanceof TypeError || error instanceof SyntaxError));
  setTimeout(poll, 2000);
})();
