const element = (id) => document.getElementById(id);
let pending = null;

// An old verdict must never stand beside a new text.
function clear() {
  pending?.abort();
  URL.revokeObjectURL(element("download").href);
  element("download").hidden = element("key").hidden = true;
  for (const id of ["report", "status", "error"]) element(id).replaceChildren();
}

function show(report, html) {
  // The server has escaped the text, and this page's policy runs no inline script.
  const body = html.slice(html.indexOf("<main>"));
  const parsed = new DOMParser().parseFromString(body, "text/html");
  element("report").replaceChildren(...parsed.querySelectorAll("main > section"));
  // The seal covers bytes, so the download is the response itself.
  element("download").href = URL.createObjectURL(report);
  element("download").hidden = element("key").hidden = false;
}

async function explain(response) {
  if (response.status === 401) {
    element("token-row").hidden = false;
    element("token").focus();
    return "Enter a valid token, then check again.";
  }
  const problem = await response.json().catch(() => ({}));
  return `Not checked: ${problem.detail ?? `the server answered ${response.status}`}`;
}

async function check(url, body, headers = {}) {
  clear();
  const { signal } = (pending = new AbortController());
  const token = element("token").value.trim();
  if (token) headers.Authorization = `Bearer ${token}`;
  element("status").textContent = "Checking…";
  let message = "";
  try {
    const response = await fetch(url, { method: "POST", body, headers, signal });
    if (response.ok) {
      const report = await response.blob();
      const html = await report.text();
      if (!signal.aborted) show(report, html);
    } else {
      message = await explain(response);
    }
  } catch {
    message = "Not checked: the request could not be sent. Is the service running, and is each item a file?";
  }
  if (signal.aborted) return;
  element("status").textContent = "";
  element("error").textContent = message;
}

function checkFiles(files) {
  if (!files.length) return;
  const form = new FormData();
  for (const file of files) form.append("files", file);
  const query = new URLSearchParams({ format: "html", text_column: element("column").value.trim() });
  check(`v1/detect/files?${query}`, form);
}

element("form").addEventListener("submit", (event) => {
  event.preventDefault();
  const body = JSON.stringify({ id: "Pasted text", text: element("text").value.toWellFormed() });
  check("v1/detect?format=html", body, { "Content-Type": "application/json" });
});
element("text").addEventListener("input", clear);
element("choose").addEventListener("click", () => element("files").click());
element("files").addEventListener("change", ({ target }) => {
  checkFiles([...target.files]);
  target.value = ""; // so that choosing the same file again checks it again
});

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.documentElement.classList.toggle("dragging", type === "dragover");
    if (type === "drop") checkFiles([...event.dataTransfer.files]);
  });
}

const health = await fetch("health").then((response) => response.json());
if (health.needs_token) element("token-row").hidden = false;
