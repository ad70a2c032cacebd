export { Onceward } from "./onceward.ts";
export type { OncewardProps } from "./props.ts";
