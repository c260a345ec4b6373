// From what the user gave to the service's answer. Nothing here touches the page.

// Its message is written for the user.
export class Problem extends Error {}
export class TokenProblem extends Problem {}

// Room for the headers of a part of a form, and for its file's name.
const PART_BYTES = 1024;

export function authorization(typed) {
  // Mail and chat programs put curly quotes and invisible characters around a token.
  const token = typed.replace(/^[\s\p{Cf}"'`“”„‘’«»]*(Bearer\s+)?|[\s\p{Cf}"'`“”„‘’«»]+$/giu, "");
  if (!/^[\w.~+/=-]*$/.test(token)) {
    throw new TokenProblem("the token holds a space, a quote or another character that no token has. Copy it again.");
  }
  return token ? { Authorization: `Bearer ${token}` } : {};
}

export function textRequest(text, exclude, query) {
  const content = { id: "Pasted text", text: text.toWellFormed(), exclude: exclude ? [exclude.toWellFormed()] : [] };
  const body = new Blob([JSON.stringify(content)], { type: "application/json" });
  return { url: `v1/detect?${new URLSearchParams(query)}`, body, names: ["the pasted text"], leftOut: [] };
}

// A file that cannot be sent is named in `leftOut`, and the others go without it.
export async function filesRequest(files, exclude, query, maxBytes) {
  const body = new FormData();
  const names = [];
  const leftOut = [];
  let room = maxBytes;
  if (exclude) {
    body.append("exclude", exclude);
    room -= 2 * new Blob([exclude]).size + PART_BYTES;
  }
  for (const file of files) {
    if (file.size + PART_BYTES > room) {
      const cure = file.size + PART_BYTES > maxBytes ? "Use pasa detect for it." : "Check it separately.";
      leftOut.push(`${file.name} has ${size(file.size)}, and one check may hold ${size(maxBytes)}. ${cure}`);
      continue;
    }
    // Reading it first tells a folder or a changed file from a service that cannot be reached.
    const content = await file.arrayBuffer().catch(() => null);
    if (content === null) {
      leftOut.push(`${file.name} is a folder, or has changed since it was chosen. Choose its file again, or a ZIP.`);
      continue;
    }
    body.append("files", new Blob([content]), file.name);
    names.push(file.name);
    room -= file.size + PART_BYTES;
  }
  return { url: `v1/detect/files?${new URLSearchParams(query)}`, body, names, leftOut };
}

// Resolves to the signed report, as a Blob. Unlike fetch, XMLHttpRequest tells how much was sent.
export async function send({ url, body }, headers, signal, onSent) {
  const request = new XMLHttpRequest();
  request.open("POST", url);
  request.responseType = "blob";
  for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
  request.upload.onprogress = ({ loaded, total }) => onSent(loaded / total);
  signal.throwIfAborted();
  signal.onabort = () => request.abort();
  await new Promise((resolve) => {
    request.onloadend = resolve;
    request.send(body);
  });
  const { status, response } = request;
  if (status === 200) return response;
  if (status === 0) throw new Problem("the service cannot be reached. It may have stopped: try again, or tell its operator.");
  if (status === 401) throw new TokenProblem("this needs a valid token. Enter one, then press Enter.");
  const problem = await new Response(response).json().catch(() => ({}));
  throw new Problem(problem.detail ?? `the server answered ${status}`);
}

function size(bytes) {
  return bytes < 2 ** 20 ? `${Math.ceil(bytes / 1024)} KiB` : `${+(bytes / 2 ** 20).toFixed(1)} MiB`;
}
