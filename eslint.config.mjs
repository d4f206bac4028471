import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", "results/"] },
  js.configs.recommended,
  { files: ["orchestrator/**/*.js"], languageOptions: { globals: globals.browser } },
];
