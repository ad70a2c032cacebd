export { default } from "../../../../../functions/inventory/check-in-stock.ts";
