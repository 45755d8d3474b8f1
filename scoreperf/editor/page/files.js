/** Undo, redo, saving and exporting, and the line that says how safe the edits are. */

/** @import { Store } from "./store.js" */
import { button, notify, request, select, setText } from "./dom.js";

const DOWNLOAD_MS = 60_000; // the time a browser gets to copy a download out of the page

/** @param {Store} store */
export const save = (store) =>
  store.tell("save").then(() => notify(`Saved ${store.piece.out}`), notify);

/** @param {Store} store */
async function exportAudio(store) {
  const format = select("format").value;
  button("export").disabled = true;
  setText("export", "Exporting…");
  try {
    await store.tell("save");
    const link = document.createElement("a");
    link.href = URL.createObjectURL(await (await request("export", { format })).blob());
    link.download = `${store.piece.out.replace(/\.[^.]*$/, "")}.${format}`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_MS);
  } catch (error) {
    notify(error);
  } finally {
    button("export").disabled = false;
    setText("export", "Export audio");
  }
}

/** @param {Store} store */
export function setUpFiles(store) {
  document.title = `${store.piece.title} – scoreperf`;
  setText("title", store.piece.title);
  button("undo").addEventListener("click", () => store.travel("undo"));
  button("redo").addEventListener("click", () => store.travel("redo"));
  button("save").addEventListener("click", () => save(store));
  button("export").addEventListener("click", () => exportAudio(store));
  addEventListener("beforeunload", (event) => store.isStored || event.preventDefault());
}

/** @param {Store} store */
export function showFiles({ status, piece, isStored, isConnected }) {
  for (const action of /** @type {const} */ (["undo", "redo"])) {
    button(action).disabled = status[action] === null || !isConnected;
    const keys = action === "undo" ? "Ctrl-Z" : "Ctrl-Shift-Z";
    button(action).title = `${button(action).ariaLabel} ${status[action] ?? ""} (${keys})`;
  }
  const unsaved = status.revision ? "Edits kept; not yet saved to" : "Saves to";
  const state = status.isOutForeign
    ? "Another program has changed"
    : status.saved
      ? "Saved to"
      : unsaved;
  setText("status", isStored ? `${state} ${piece.out}` : "Storing the edit…");
}
