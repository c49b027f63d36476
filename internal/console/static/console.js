// Live counts, search while typing, and small conveniences. Every page works without this.
"use strict";

const root = document.documentElement.dataset.root;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

const countEvery = 1000; // while somebody has yet to acknowledge
const restEvery = 3000;
const refreshEvery = 5000;
const patience = 15000;
const maxWatches = 64;
const maxQuery = 6000; // below what proxies allow in a request line

// ask fetches from our server, and says so on the page if what it shows is going stale.
async function ask(url) {
  const warning = document.getElementById("offline");
  const answer = await fetch(url, { headers: { "X-Background": "1" }, signal: AbortSignal.timeout(patience) }).catch(() => null);
  const trouble = !answer || answer.status >= 500 ? "The server does not answer, so this page may be out of date. It keeps trying."
    : answer.status === 401 ? "Your log-in has ended. Load the page again to log in." : "";
  if (warning.textContent !== trouble) warning.textContent = trouble;
  warning.hidden = !trouble;
  document.body.classList.toggle("stale", Boolean(trouble));
  return answer?.ok ? answer.text().catch(() => null) : null;
}

// repeat runs a step, which returns how long to wait, for as long as the page is in view.
function repeat(step, wait) {
  setTimeout(async () => repeat(step, document.hidden ? countEvery : await step().catch(() => restEvery)), wait);
}

// Acknowledgements.

const spreads = new Map();

function showSpread(element) {
  const spread = spreads.get(element.dataset.watch);
  if (!spread) return element.replaceChildren();
  const { subscribers, acknowledged, silent_nodes: silent } = spread;
  const bar = element.querySelector("progress") ?? document.createElement("progress");
  Object.assign(bar, { max: subscribers || 1, value: acknowledged, hidden: !subscribers, ariaHidden: "true" });
  const text = (subscribers ? `${acknowledged.toLocaleString()} of ${subscribers.toLocaleString()} acknowledged` : "No subscribers") +
    (silent ? `; ${silent} of the servers silent` : "");
  if (element.textContent !== text) element.replaceChildren(bar, text);
  element.classList.toggle("partial", acknowledged < subscribers || silent > 0);
  element.classList.toggle("complete", subscribers > 0 && acknowledged === subscribers && !silent);
}

async function count() {
  // Counting asks every node, so it is done only for what is on the screen or near it.
  const near = (element) => Math.abs(element.getBoundingClientRect().top - innerHeight / 2) < innerHeight;
  const query = new URLSearchParams();
  for (const watch of new Set(all("[data-watch]").filter(near).map((element) => element.dataset.watch))) {
    if (query.size < maxWatches && query.toString().length < maxQuery) query.append("watch", watch);
  }
  const answer = query.size && await ask(`${root}/live?${query}`);
  if (!answer) return query.size ? restEvery : countEvery;
  const watches = query.getAll("watch");
  JSON.parse(answer).forEach((spread, i) => spreads.set(watches[i], spread));
  all("[data-watch]").forEach(showSpread);
  return document.querySelector(".spread.partial") ? countEvery : restEvery;
}

// Parts of the page that are fetched again.

function dress(within) {
  const today = new Date();
  for (const element of all("time", within)) {
    const time = new Date(element.dateTime);
    const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    const year = time.getFullYear() === today.getFullYear() ? undefined : "numeric";
    element.textContent = time.toLocaleString(undefined,
      time.toDateString() === today.toDateString() ? { ...clock, second: "2-digit" } : { ...clock, day: "numeric", month: "short", year });
    element.title = time.toLocaleString(undefined, { dateStyle: "full", timeStyle: "long" });
  }
  all("[data-watch]", within).forEach(showSpread);
}

let latest = 0; // only the newest request for the page may change it

async function replaceFrom(url, regions) {
  const turn = ++latest;
  const html = await ask(url);
  if (!html || turn !== latest) return false;
  const fresh = new DOMParser().parseFromString(html, "text/html");
  for (const region of regions()) {
    const next = fresh.getElementById(region.id);
    if (!next) continue;
    dress(next);
    if (next.innerHTML !== region.innerHTML) region.replaceChildren(...next.childNodes);
  }
  return true;
}

// A region is left alone while the visitor is doing something in it.
const resting = () => all("[data-refresh]").filter((region) => !region.contains(document.activeElement) &&
  !region.querySelector("details[open], a:hover, button:hover") && !(getSelection().type === "Range" && getSelection().containsNode(region, true)));

let searching = 0;

async function refresh() {
  if (resting().length && !searching) await replaceFrom(location.href, resting);
  return refreshEvery;
}

function afterTyping(element, action) {
  let timer;
  element.addEventListener("input", (event) => {
    clearTimeout(timer);
    timer = setTimeout(action, 180, event);
  });
}

async function search(form) {
  const address = () => `${location.pathname}?${new URLSearchParams([...new FormData(form)].filter(([, value]) => value))}`;
  const asked = address();
  searching++;
  // If a row is ticked while the answer is on its way, that answer would lose the tick.
  const answered = await replaceFrom(asked, () => (address() === asked ? all("#results") : []));
  searching--;
  if (answered && address() !== asked) return search(form);
  if (answered) history.replaceState(null, "", asked);
}

for (const form of all("form[data-search]")) {
  afterTyping(form, (event) => event.target.closest("#results") || search(form));
  // Ticked groups come along to the next page.
  form.addEventListener("click", ({ target }) => {
    if (!target.matches(".pager a")) return;
    const url = new URL(target.href);
    url.searchParams.delete("group");
    for (const id of new FormData(form).getAll("group")) url.searchParams.append("group", id);
    target.href = url;
  });
}

// Names are completed from the server; in a list with commas, the last one is.
for (const input of all("[data-suggest]")) {
  const list = Object.assign(document.createElement("datalist"), { id: `${input.dataset.suggest}-suggested` });
  input.after(list);
  input.setAttribute("list", list.id);
  afterTyping(input, async () => {
    const typed = input.value;
    const [, before, last] = "names" in input.dataset ? typed.match(/^(.*,\s*)?(.*)$/) : [typed, "", typed];
    const answer = last && await ask(`${root}/suggest?${new URLSearchParams({ of: input.dataset.suggest, search: last })}`);
    if (input.value !== typed) return;
    list.replaceChildren(...JSON.parse(answer || "[]").map(({ value, label }) => new Option(label, (before ?? "") + value)));
  });
}

// A column pasted from a spreadsheet would lose its line breaks in a field of one line.
for (const input of all("[data-names]")) {
  input.addEventListener("paste", (event) => {
    event.preventDefault();
    input.setRangeText(event.clipboardData.getData("text").trim().replace(/\s*[\r\n\t]\s*/g, ", "), input.selectionStart, input.selectionEnd, "end");
  });
}

// A second click must not send a form twice.
document.addEventListener("submit", (event) => {
  const button = event.submitter;
  if (event.target.method !== "post" || !button) return;
  if (button.ariaDisabled) return event.preventDefault();
  const label = button.textContent;
  const release = () => Object.assign(button, { ariaDisabled: null, textContent: label });
  Object.assign(button, { ariaDisabled: "true", textContent: button.dataset.busy ?? label });
  addEventListener("pageshow", release, { once: true });
  if (!button.dataset.busy) setTimeout(release, patience);
});

// A browser cannot point at a wrong field in a closed section.
document.addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") document.querySelector("[data-escape]")?.click();
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.matches("input:not([type=checkbox]), textarea, select")) return;
  event.preventDefault();
  document.getElementById("find")?.focus();
});

dress(document);
repeat(count, 0);
repeat(refresh, refreshEvery);
