// The WebSocket to the page's server. Each update is answered once it is drawn, which is what asks for the next.

const RETRY_MS = 700;
const SILENCE_MS = 5000; // the server speaks at least twice a second

export function connect({ wishes, onOpen, onUpdate, onClose }) {
  const address = new URL("live", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  let socket = null;
  let timer = 0;

  function after(delay, action) {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  }

  function drop() {
    clearTimeout(timer);
    if (!socket) return;
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    socket = null;
  }

  function retry() {
    drop();
    onClose();
    after(RETRY_MS, open);
  }

  function open() {
    const own = (socket = new WebSocket(address));
    let drawn = Promise.resolve();
    after(SILENCE_MS, retry);
    own.binaryType = "arraybuffer";
    own.onopen = onOpen;
    own.onclose = retry;
    own.onmessage = ({ data }) => {
      after(SILENCE_MS, retry);
      drawn = drawn
        .then(() => own === socket && onUpdate(unpack(data)))
        .catch(reportError)
        .then(() => own === socket && own.send(JSON.stringify(wishes())));
    };
  }

  // A hidden tab costs the server nothing.
  document.addEventListener("visibilitychange", () => {
    drop();
    if (!document.hidden) open();
  });
  if (!document.hidden) open();
}

function unpack(buffer) {
  let offset = 4 + new DataView(buffer).getUint32(0);
  const update = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, offset - 4)));
  for (const picture of update.pictures ?? []) {
    picture.jpeg = new Blob([new Uint8Array(buffer, offset, picture.bytes)], { type: "image/jpeg" });
    offset += picture.bytes;
  }
  return update;
}
