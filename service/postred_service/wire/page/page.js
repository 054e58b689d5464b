// Addresses are relative, so that the page works under any path prefix. Text is never markup.
"use strict";
const $ = (id) => document.getElementById(id);
const SAVED = { xlsx: "Download as a workbook", nc: "Download as NetCDF" };
const OPTIONS = { start: "Start", columns: "Columns", missing: "Missing values", "time-column": "Time column", decimal: "Decimal mark" };
let shown = null, file = null, timer = 0, upload = null, objects = [];

class Refused extends Error {}

function make(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function fill(list, texts) {
  // Messages name the command's options, which are the fields of the form here.
  const own = (text) => text.replace(/--day-first or --month-first/, "“Dates”")
    .replace(/--([a-z-]+)/g, (flag, name) => name in OPTIONS ? `“${OPTIONS[name]}”` : flag);
  if (list.tagName === "UL") list.replaceChildren(...texts.map((text) => make("li", own(text))));
  else list.textContent = texts.map(own).join(" ");
  list.hidden = !texts.length;
}

function view(name) {
  for (const each of ["login", "list", "model"]) $(each).hidden = each !== name;
}

async function ask(path, options = {}) {
  const key = sessionStorage.getItem("key");
  const reply = await fetch(path, { ...options, headers: key ? { authorization: `Bearer ${key}` } : {} });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({ detail: `The service answered ${reply.status}.` }));
  if (reply.status === 401) view("login");
  throw new Refused(reply.status === 401 && !key ? "" : problem.detail);
}

function report(error) {
  if (error.name === "AbortError") return;
  fill($("fault"), error instanceof Refused ? [error.message].filter(Boolean) : ["The service cannot be reached."]);
}

function inUnits(value, units) {
  const [name, size] = Object.entries(units).filter(([, size]) => size <= Math.max(value / 2, 1)).pop();
  return `${Math.round(value / size)} ${name}`;
}

const size = (model) => model.stored_bytes ? inUnits(model.stored_bytes, { B: 1, kB: 1e3, MB: 1e6, GB: 1e9 }) : "";
const age = (model) => model.created ? inUnits(Math.max(Date.now() - Date.parse(model.created), 0) / 1e3, { s: 1, min: 60, h: 3600, d: 86400 }) : "";
const labels = (model) => Object.entries(model.labels ?? {}).map(([key, text]) => `${key}: ${text}`).join(", ");
const count = (value) => value?.toLocaleString("en") ?? "";
const isPending = (model) => ["queued", "running"].includes(model.status);
const title = (model) => model.name ?? model.id.slice(0, 12);

function build(model) {
  if (model.status === "failed") return [make("span", `failed: ${model.error.detail}`, "failed")];
  if (model.status === "running") {
    return [model.progress.stage, Object.assign(make("progress"), { value: model.progress.fraction })];
  }
  if (model.status !== "ready") return [[model.status, ...model.warnings].join(". ")];
  const missed = model.accuracy.tolerance_met ? [] : [make("span", ", tolerance not met", "failed")];
  return [`ready: ${model.method}, rank ${model.rank}, built in ${model.timings.total.toPrecision(2)} s`, ...missed];
}

async function listModels() {
  const models = [];
  for (let after = ""; after !== null;) {
    const page = await (await ask(`v1/models?limit=1000&after=${after}`)).json();
    models.push(...page.models);
    after = page.next;
  }
  if (location.hash.length > 1) return false;
  models.sort((a, b) => (b.created ?? "").localeCompare(a.created ?? ""));
  const rows = models.map((model) => {
    const row = make("tr"), name = make("td"), state = make("td");
    name.append(Object.assign(make("a", title(model)), { href: `#${model.name ?? model.id}` }));
    state.append(...build(model));
    const numbers = [count(model.state_dim), count(model.sensor_count), size(model), age(model)];
    row.append(name, state, ...numbers.map((text) => make("td", text, "number")), make("td", labels(model)));
    return row;
  });
  // Rows that are replaced lose the keyboard's focus.
  if (!$("models").contains(document.activeElement)) $("models").replaceChildren(...rows);
  $("none").hidden = models.length > 0;
  view("list");
  return models.some(isPending) ? 1000 : 5000;
}

async function showModel(name) {
  const model = await (await ask(`v1/models/${encodeURIComponent(name)}`)).json();
  if (decodeURIComponent(location.hash.slice(1)) !== name) return false;
  shown = model;
  $("title").textContent = title(model);
  $("id").textContent = model.id;
  $("state").replaceChildren(...build(model));
  const named = (names, total) => names && names.length <= 24 ? names.join(", ") : total ? count(total) : "";
  const facts = {
    States: count(model.state_dim),
    Sensors: named(model.sensor_names, model.sensor_count),
    "Known inputs": named(model.input_names, model.input_count),
    "Unknown sources": model.source_count,
    "Time range": model.time_range && `${model.time_range.map((t) => +t.toPrecision(6)).join(" to ")} ${model.time_unit ?? ""}`,
    Size: size(model), Age: age(model), Labels: labels(model),
  };
  $("facts").replaceChildren(...Object.entries(facts).filter(([, text]) => text).map(([term, text]) => {
    const pair = make("div");
    pair.append(make("dt", term), make("dd", text));
    return pair;
  }));
  fill($("own-warnings"), model.status === "ready" ? model.warnings : []);
  $("ahead").textContent = model.time_unit ? `Forecast (${model.time_unit} ahead)` : "Forecast (time ahead)";
  $("readings").hidden = $("report").hidden = model.status !== "ready";
  view("model");
  return isPending(model) && 1000;
}

async function refresh() {
  clearTimeout(timer);
  let pause = 5000;
  try {
    const name = decodeURIComponent(location.hash.slice(1));
    pause = await (name ? showModel(name) : listModels());
    fill($("fault"), []);
  } catch (error) {
    report(error);
    if (error instanceof Refused) return;
  }
  clearTimeout(timer);
  if (pause) timer = setTimeout(refresh, pause);
}

function address(parts, type) {
  objects.push(URL.createObjectURL(new Blob(parts, { type })));
  return objects.at(-1);
}

const decoded = (text) => [Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))];

function forgetResult() {
  upload?.abort();
  objects.splice(0).forEach(URL.revokeObjectURL);
  $("result").hidden = $("busy").hidden = true;
  fill($("fault"), []);
}

async function workOut() {
  forgetResult();
  const own = upload = new AbortController(), query = new URLSearchParams(new FormData($("readings")));
  query.set("file", file.name);
  $("again").disabled = false;
  fill($("busy"), [`Working on ${file.name} …`]);
  try {
    const result = await (await ask(`page/${shown.id}/readings?${query}`, { method: "POST", body: file, signal: own.signal })).json();
    const warnings = result.warnings.filter((text) => !shown.warnings.includes(text)), met = result.accuracy.tolerance_met;
    fill($("warnings"), warnings);
    fill($("notes"), result.notes);
    $("verdict").className = met && !warnings.length ? "good" : "alert";
    $("verdict").textContent = `${file.name}: ${warnings.length ? "read the warnings below" : "no warnings"}. ` +
      `The computation is ${met ? "within" : "not within"} its tolerance.`;
    $("picture").src = address(decoded(result.picture), "image/png");
    $("downloads").replaceChildren(...Object.entries(result.downloads).map(([suffix, text]) => Object.assign(
      make("a", SAVED[suffix], "download"),
      { href: address(decoded(text), "application/octet-stream"), download: `${file.name.replace(/\.\w+$/, "")}-posterior.${suffix}` },
    )));
    $("result").hidden = false;
  } catch (error) {
    report(error);
  }
  if (upload === own) $("busy").hidden = true;
}

function take(files) {
  if (!files.length || $("model").hidden || $("readings").hidden) return;
  file = files[0];
  workOut();
}

$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", $("key").value.trim().replace(/[^ -~]/g, "?"));
  refresh();
});
$("readings").addEventListener("submit", (event) => {
  event.preventDefault();
  if (file) workOut();
});
$("file").addEventListener("change", () => {
  take($("file").files);
  $("file").value = "";
});
$("report").addEventListener("click", () => ask(`v1/models/${shown.id}/report`).then((reply) => reply.blob()).then((page) => {
  Object.assign(make("a"), { href: address([page], "text/html"), download: `report-${title(shown)}.html` }).click();
}).catch(report));
for (const kind of ["dragover", "dragleave", "drop"]) {
  addEventListener(kind, (event) => {
    event.preventDefault();
    $("drop").classList.toggle("over", kind === "dragover");
    if (kind === "drop") take(event.dataTransfer.files);
  });
}
addEventListener("hashchange", () => {
  forgetResult();
  file = null;
  $("again").disabled = true;
  refresh();
});
refresh();
