create table if not exists visits (
  id bigint generated always as identity primary key,
  pid bigint not null
);
