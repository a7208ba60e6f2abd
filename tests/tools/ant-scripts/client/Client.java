public class Client {
    public static void main(String[] arguments) {
        System.out.println("at most " + Limits.MOST);
    }
}
