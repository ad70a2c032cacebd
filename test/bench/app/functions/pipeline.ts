export { default } from "../../../../functions/pipeline.ts";
