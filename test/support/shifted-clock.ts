import { getEnvironmentData } from "node:worker_threads";

// Loaded into every instance before its bundle, so that a test can move time on.
const offset = getEnvironmentData(process.env.TEST_CLOCK);
const realNow = Date.now;
Date.now = () => realNow() + offset[0];
