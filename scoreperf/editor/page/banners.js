/** What has happened to the files: a revised or broken score, and MIDI that a DAW has changed. */

/** @import { Store } from "./store.js" */
import { button, element, fill, make, notify, setText } from "./dom.js";

export class Banners {
  /** The layout whose report the user has put away. */
  #readLayout = "";

  /** @param {Store} store */
  constructor(store) {
    this.store = store;
    button("undo-revision").addEventListener("click", () => store.travel("undo"));
    button("close-revision").addEventListener("click", () => {
      this.#readLayout = store.status.layout;
      this.show();
    });
    button("follow").addEventListener("click", () => store.ask("follow"));
    button("load").addEventListener("click", () => store.ask("load"));
    button("decline").addEventListener("click", () => store.tell("decline").catch(notify));
  }

  show() {
    const { status, piece, isConnected } = this.store;
    const { summary, lost } = status.report;
    element("offline").hidden = isConnected;
    element("broken").hidden = !status.problem;
    setText("problem", status.problem);
    element("behind").hidden = !status.isBehindScore || Boolean(status.problem);
    element("foreign").hidden = !status.isOutForeign;
    setText("foreign-name", piece.out);

    element("revision").hidden = !status.isJustRevised || status.layout === this.#readLayout;
    element("revision").classList.toggle("warning", lost.length > 0);
    const outcome = lost.length ? "These edits could not be kept:" : "Every edit is kept.";
    setText("revised", `${piece.title} was saved: ${summary}. ${outcome}`);
    fill("lost", lost, (line) => make("li", line));
  }
}
