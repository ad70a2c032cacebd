import * as inspector from "node:inspector";
import { UserError } from "../user-error.ts";

const USUAL_PORT = 9229;

/** Lets a debugger attach to this process and its functions' threads, if `port` or Node's own flag asks. Gives its URL. */
export function openToDebugger(port: number | true | undefined): string | undefined {
  if (port === undefined || inspector.url()) return inspector.url();
  inspector.open(port === true ? USUAL_PORT : port, "127.0.0.1");
  if (!inspector.url()) throw new UserError("the debugger's port is taken; choose another with --inspect <port>");
  return inspector.url();
}

/** Sends any debugger away, and resumes what it had paused. A paused thread cannot be stopped, and outlives its debugger. */
export function dismissDebugger(): void {
  if (!inspector.url()) return;
  inspector.close();
  const session = new inspector.Session();
  session.connect();
  session.on("NodeWorker.attachedToWorker", ({ params: { sessionId } }) => {
    for (const [id, method] of [
      "Debugger.enable",
      "Debugger.resume",
      "Debugger.disable",
      "Runtime.runIfWaitingForDebugger",
    ].entries())
      session.post("NodeWorker.sendMessageToWorker", { sessionId, message: JSON.stringify({ id, method }) });
  });
  session.post("NodeWorker.enable", { waitForDebuggerOnStart: false });
  process.once("exit", () => session.disconnect());
}
