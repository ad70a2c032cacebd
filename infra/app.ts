import { App, Stack, Validations } from "aws-cdk-lib";
import { AwsSolutionsChecks } from "cdk-nag";
import { Onceward } from "onceward/cdk";

// The reference service.
const app = new App();
new Onceward(new Stack(app, "OncewardReference"), "Shop");
Validations.of(app).addPlugins(new AwsSolutionsChecks(app));
