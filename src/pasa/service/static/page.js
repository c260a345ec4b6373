import { Problem, TokenProblem, authorization, filesRequest, send, textRequest } from "./request.js";

const element = (id) => document.getElementById(id);
const value = (id) => element(id).value.trim();
const NAMED_FILES = 3;

// The files that were last chosen, and whether they or the pasted text were last to be checked.
let files = [];
let aboutFiles = false;
let pending = null;

const health = fetch("health")
  .then((response) => response.json())
  .catch(() => ({}));

function list(names) {
  const more = names.length - NAMED_FILES;
  return names.slice(0, NAMED_FILES).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

// An old verdict must never stand beside a new text, or beside options that it was not made with.
function clear(status = "") {
  pending?.abort();
  pending = null;
  URL.revokeObjectURL(element("download").href);
  for (const id of ["download", "key", "working"]) element(id).hidden = true;
  for (const id of ["report", "error"]) element(id).replaceChildren();
  element("status").textContent = status;
  labelPastedText();
}

function labelPastedText() {
  const apart = aboutFiles && value("text") !== "";
  element("unchecked").hidden = !apart;
  element("unchecked").textContent = apart
    ? `This text is not checked. All below is about ${list(files.map((file) => file.name))}.`
    : "";
}

function show(report, html, names) {
  // The server has escaped the text, and this page's policy runs no inline script.
  const parsed = new DOMParser().parseFromString(html.slice(html.indexOf("<main>")), "text/html");
  const verdict = parsed.querySelector(".tally")?.textContent ?? `${parsed.querySelector("h2").textContent}.`;
  element("report").replaceChildren(...parsed.querySelector("main").children);
  element("status").textContent = `Checked ${list(names)}. ${verdict}`;
  // The seal covers bytes, so the download is the response itself.
  element("download").href = URL.createObjectURL(report);
  element("download").hidden = element("key").hidden = false;
}

// Shows the share that was sent, and then the time that the service has taken. Returns the listener for `send`.
function showProgress(signal) {
  const began = Date.now();
  let sent = 0;
  const update = () => {
    if (sent < 1) element("progress").value = sent;
    else element("progress").removeAttribute("value");
    const seconds = Math.round((Date.now() - began) / 1000);
    element("stage").textContent = sent < 1 ? `Sending: ${Math.round(100 * sent)}%` : `Reading and testing: ${seconds} s`;
  };
  const timer = setInterval(update, 500);
  signal.addEventListener("abort", () => clearInterval(timer));
  element("working").hidden = false;
  update();
  return (share) => {
    sent = share;
    update();
  };
}

async function prepare() {
  const query = { format: "html", case: value("case"), tenant: value("tenant") };
  if (!aboutFiles) return textRequest(element("text").value, value("exclude"), query);
  const selection = { text_column: value("column"), id_column: value("id-column"), group_by: value("group-by") };
  return filesRequest(files, value("exclude"), { ...query, ...selection }, (await health).max_bytes ?? Infinity);
}

async function check(ofFiles) {
  aboutFiles = ofFiles;
  const subject = ofFiles ? list(files.map((file) => file.name)) : "the pasted text";
  clear(`Checking ${subject}…`);
  const { signal } = (pending = new AbortController());
  let problems = [];
  let checked = false;
  try {
    if (!ofFiles && !value("text")) throw new Problem("the box is empty. Paste a text, or choose files.");
    const headers = authorization(element("token").value);
    const onSent = showProgress(signal);
    const request = await prepare();
    problems = request.leftOut;
    if (request.names.length) {
      const report = await send(request, headers, signal, onSent);
      const html = await report.text();
      signal.throwIfAborted();
      show(report, html, request.names);
      checked = true;
    }
  } catch (problem) {
    if (signal.aborted) return;
    problems = [...problems, problem.message];
    if (problem instanceof TokenProblem) {
      element("token-row").hidden = false;
      element("token").focus();
    }
  }
  if (signal.aborted) return;
  pending.abort();
  element("working").hidden = true;
  if (!checked) element("status").textContent = `There is no verdict on ${subject}.`;
  element("error").textContent = problems.map((problem) => `Not checked: ${problem}`).join("\n");
}

function choose(chosen) {
  if (!chosen.length) return;
  files = chosen;
  element("again").textContent = `Check ${files.length > 1 ? `${files.length} files` : files[0].name} again`;
  element("again").hidden = false;
  check(true);
}

element("check").addEventListener("click", () => check(false));
element("again").addEventListener("click", () => check(true));
element("cancel").addEventListener("click", () => clear("Cancelled. Nothing was checked."));
element("text").addEventListener("input", () => (aboutFiles ? labelPastedText() : clear()));
element("options").addEventListener("input", () => {
  if (pending) clear("The options have changed, so check again.");
});
element("options").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.isComposing || event.target.tagName !== "INPUT") return;
  event.preventDefault();
  check(aboutFiles);
});
element("choose").addEventListener("click", () => element("files").click());
element("files").addEventListener("change", ({ target }) => {
  choose([...target.files]);
  target.value = ""; // so that choosing the same file again checks it again
});

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.documentElement.classList.toggle("dragging", type === "dragover");
    if (type === "drop") choose([...event.dataTransfer.files]);
  });
}

if ((await health).needs_token) element("token-row").hidden = false;
