import js from "@eslint/js";

const globals = ["run", "document", "location", "setInterval", "clearInterval"];

export default [
  js.configs.recommended,
  {
    languageOptions: {
      ecmaVersion: 2022,
      sourceType: "script",
      globals: Object.fromEntries(globals.map(name => [name, "readonly"])),
    },
    rules: { eqeqeq: "error", "no-shadow": "error", "no-var": "error", "prefer-const": "error" },
  },
];
