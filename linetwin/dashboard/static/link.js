// The connection to the server: frames in, an operator's requests out.

const SILENCE_MS = 5000;
const RETRY_MS = 1000;
const NOTICE_MS = 6000;

/** Follows one page's frames, and reconnects. Returns a function that stops it. */
export function follow(query, { described, framed, lost }) {
  let socket, timer;

  function drop() {
    clearTimeout(timer);
    socket.onmessage = socket.onclose = null;
    socket.close();
  }

  function fail() {
    drop();
    lost();
    timer = setTimeout(connect, RETRY_MS);
  }

  function expect() {
    clearTimeout(timer);
    timer = setTimeout(fail, SILENCE_MS);
  }

  function connect() {
    const url = new URL(`api/live?${query}`, location.href);
    url.protocol = url.protocol.replace("http", "ws");
    const own = (socket = new WebSocket(url));
    own.onclose = fail;
    own.onmessage = ({ data }) => {
      clearTimeout(timer);
      const message = JSON.parse(data);
      try {
        (message.plant ? described : framed)(message);
      } catch (error) {
        fail(); // a page that cannot draw must not look live
        throw error;
      }
      // The next frame is asked for once this one is drawn, so a hidden page asks for none.
      requestAnimationFrame(() => {
        if (own.readyState !== WebSocket.OPEN) return;
        own.send("next");
        expect();
      });
    };
    expect();
  }

  connect();
  return drop;
}

let noticeTimer;

function notify(text) {
  const notice = document.getElementById("notice");
  notice.textContent = text ?? "";
  notice.hidden = !text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (notice.hidden = true), NOTICE_MS);
}

async function post(path, body) {
  try {
    const response = await fetch(path, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(SILENCE_MS),
    });
    notify(response.ok ? (await response.json()).refusal : await response.text());
  } catch {
    notify("The server did not confirm the change.");
  }
}

export const write = (node, value) => post("api/write", { node, value });
export const acknowledge = ({ id, event }) => post("api/acknowledge", { alarm: id, event });

/** Null if the history cannot be had. */
export async function fetchTrends(cell, spanS) {
  try {
    const response = await fetch(`api/trends?${new URLSearchParams({ cell, span_s: spanS })}`);
    const history = await response.json();
    return history.series ? history : null;
  } catch {
    return null;
  }
}
