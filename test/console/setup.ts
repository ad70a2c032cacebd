import prepare from "../support/global-setup.ts";

export default () => prepare(["reference", "lab"]);
