/** An error as the SDK throws it. */
export function serviceError(name, httpStatusCode = 400, more = {}) {
  return Object.assign(new Error(name), { name, $metadata: { httpStatusCode }, ...more });
}

/** Something with an SDK client's `send`, for `call(operation, input)`. */
export const clientOf = (call) => ({
  middlewareStack: { add() {} },
  send: async (command) => call(command.constructor.name.replace(/Command$/, ""), command.input),
});
