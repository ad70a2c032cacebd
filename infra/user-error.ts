/** A failure whose message is all that the user needs: it is printed without a stack. */
export class UserError extends Error {
  override readonly name: string = "UserError";
}
